"""Pictures of the compressors at work: their learned domains, an iteration from different starts, and a partition."""

from pathlib import Path

import torch
from PIL import Image, ImageDraw

from collage.arrays.extent import central_crop
from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.evaluation.sheets import enlarge, patch_sheet
from stages.compression.held_out import BUDGETS, held_out_images
from stages.report.plotting import panels
from stages.runner import Job, stage
from stages.support import paths

FOLDER = paths.REPORTS / "collage"
STEPS = (0, 1, 2, 3, 8)


def partition() -> Path:
    image = central_crop(next(held_out_images()), 240)
    row = {"Original": enlarge(image, 3)}
    for budget in BUDGETS:
        model = TunedCompressor.load(paths.model_file(f"collage_tuned_{budget}"))
        tree = model.read(data := model.encode(image))[0].tree
        draw = ImageDraw.Draw(picture := enlarge(model.decode(data), 3))
        for depth, ranges in enumerate(tree.levels):
            side = 3 * ranges.size[0]
            for tile, i, j in tree.leaves(depth).nonzero().tolist():
                down, across = (
                    3 * model.tile_size * n
                    for n in divmod(tile, -(-image.width // model.tile_size))
                )
                left, top = across + j * side, down + i * side
                draw.rectangle((left, top, left + side, top + side), outline="yellow")
        row[f"Decoded at the {budget} budget"] = picture
    return panels([row], FOLDER / "partition.png", inches=4.5)


@stage("seed", experiment="reports")
def main(job: Job, seed: int) -> None:
    models = {budget: Compressor.load(paths.model_file(f"collage_{budget}")) for budget in BUDGETS}
    # Each channel has its own patches, so they are shown apart.
    sheets = {
        f"{budget} budget: {count} learned domains (rows: red, green, blue)": patch_sheet(
            model.learned().flatten(0, 2)[:, None], count, zoom=4
        )
        for budget, model in models.items()
        if (count := model.config["learned_domains"])
    }
    rows = [{caption: image} for caption, image in sheets.items()] or [
        {"no learned domains": Image.new("L", (4, 1), 255)}
    ]
    domains = panels(rows, FOLDER / "domains.png", inches=8)

    model, image = models["medium"], central_crop(next(held_out_images()), 160)
    collage = model.collage(model.read(model.encode(image))[0])
    fixed_point = collage.decode().image
    torch.manual_seed(seed)
    stripes = torch.arange(model.tile_size).div(2).sin().expand_as(fixed_point)
    rows = []
    for name, tiles in {
        "black": -torch.ones_like(stripes),
        "noise": 2 * torch.rand_like(fixed_point) - 1,
        "stripes": stripes,
    }.items():
        iterates = {
            step: collage.decode(steps=step, start=tiles).image if step else tiles for step in STEPS
        }
        rows.append(
            {
                f"{name}, step {step}\n{127.5 * (iterate - fixed_point).abs().max():.1f} levels away": model.join(
                    iterate, image.size
                )
                for step, iterate in iterates.items()
            }
        )
    convergence = panels(rows, FOLDER / "convergence.png", inches=1.7)
    with job.tracked("collage pictures") as tracker:
        tracker.files(domains, convergence, partition())


if __name__ == "__main__":
    main()
