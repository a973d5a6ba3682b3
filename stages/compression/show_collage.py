"""Draw the compressors at work: their learned domains, their convergence, and their partition."""

import math
from pathlib import Path

import torch
from PIL import Image, ImageDraw

from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.evaluation.details import find_detail
from collage.evaluation.sheets import enlarge, patch_sheet
from stages.compression.held_out import BUDGETS, held_out_images
from stages.report.plotting import panels
from stages.runner import Job, stage
from stages.support import paths

FOLDER = paths.REPORTS / "collage"
SHOWN_STEPS = (0, 1, 2, 3, 8)
CONVERGENCE_SIDE = 160
PARTITION_SIDE = 240
PARTITION_ZOOM = 3
LEVELS_PER_UNIT = 127.5  # the compressor's pixels lie in −1..1


def detailed_crop(side: int) -> Image.Image:
    """Return the most detailed square of `side` px in the test crops."""
    images = list(held_out_images())
    detail = find_detail(images, side)
    return images[detail.image_index].crop(detail.box)


def learned_domains(models: dict[str, Compressor]) -> Path:
    """Draw the learned domains of the paper's compressor at each budget."""
    rows = []
    for budget, model in models.items():
        count = model.config["learned_domains"]
        if count == 0:
            continue
        # Each colour channel has its own domains, so each gets a row of grey patches.
        domains = model.learned()  # (1, channel, domain, height, width)
        patches = domains.flatten(0, 2).unsqueeze(1)  # (channel × domain, 1, height, width)
        caption = f"{budget} budget: {count} learned domains (rows: red, green, blue)"
        rows.append({caption: patch_sheet(patches, columns=count, zoom=4)})
    if not rows:
        blank = Image.new("L", (4, 1), "white")
        rows.append({"no learned domains": blank})
    return panels(rows, FOLDER / "domains.png", inches=8)


def convergence(model: Compressor, seed: int) -> Path:
    """Draw how one code converges to the same image from three different starts."""
    image = detailed_crop(CONVERGENCE_SIDE)
    code, _ = model.read(model.encode(image))
    collage = model.collage(code)
    fixed_point = collage.decode().image

    torch.manual_seed(seed)
    starts = {
        "black": -torch.ones_like(fixed_point),
        "noise": 2 * torch.rand_like(fixed_point) - 1,
        "stripes": torch.sin(torch.arange(model.tile_size) / 2).expand_as(fixed_point),
    }
    rows = []
    for name, start in starts.items():
        row = {"original\n": image}  # two lines, like the other captions
        for step in SHOWN_STEPS:
            tiles = start if step == 0 else collage.decode(steps=step, start=start).image
            distance = LEVELS_PER_UNIT * (tiles - fixed_point).abs().max()
            caption = f"{name}, step {step}\n{distance:.1f} levels away"
            row[caption] = model.join(tiles, image.size)
        rows.append(row)
    return panels(rows, FOLDER / "convergence.png", inches=1.7)


def partition() -> Path:
    """Draw the ranges that the tuned compressor chooses for one crop at each budget."""
    image = detailed_crop(PARTITION_SIDE)
    row = {"Original": enlarge(image, PARTITION_ZOOM)}
    for budget in BUDGETS:
        model = TunedCompressor.load(paths.model_file(f"collage_tuned_{budget}"))
        row[f"Decoded at the {budget} budget"] = decode_with_outlines(model, image)
    return panels([row], FOLDER / "partition.png", inches=4.5)


def decode_with_outlines(model: TunedCompressor, image: Image.Image) -> Image.Image:
    """Compress and decode an image, enlarge it, and outline every leaf of its quadtree."""
    data = model.encode(image)
    code, _ = model.read(data)
    picture = enlarge(model.decode(data), PARTITION_ZOOM)
    draw = ImageDraw.Draw(picture)

    tiles_across = math.ceil(image.width / model.tile_size)
    tile_side = PARTITION_ZOOM * model.tile_size
    for depth, ranges in enumerate(code.tree.levels):
        range_side = PARTITION_ZOOM * ranges.size[0]
        for tile, row, column in code.tree.leaves(depth).nonzero().tolist():
            tile_row, tile_column = divmod(tile, tiles_across)
            left = tile_column * tile_side + column * range_side
            top = tile_row * tile_side + row * range_side
            draw.rectangle((left, top, left + range_side, top + range_side), outline="yellow")
    return picture


@stage("seed", experiment="reports")
def main(job: Job, seed: int) -> None:
    models = {budget: Compressor.load(paths.model_file(f"collage_{budget}")) for budget in BUDGETS}
    pictures = [learned_domains(models), convergence(models["medium"], seed), partition()]
    with job.tracked("collage pictures") as tracker:
        tracker.files(*pictures)


if __name__ == "__main__":
    main()
