"""Draw idea.png, the README's picture of a collage. Run it as `python docs/draw_idea.py`.

It uses two of scikit-image's samples: NASA's portrait of Eileen Collins (public domain), and Stéfan
van der Walt's cat (CC0). The weights come from a simple greedy fit, so nothing has to be trained.
"""

from pathlib import Path

import skimage.color
import skimage.data
import torch
import torch.nn.functional as F
from einops import rearrange
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle
from torch import Tensor

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges

SIDE = 256
RANGE_SIDE = 8
DOMAIN_SIDE = 16
DOMAIN_STRIDE = 4
WEIGHT_LIMITS = (0.65, 0.3)  # of a range's two domains; a sum below 1 makes a contraction
SHOWN_RANGE = (13, 8)  # its row and column
RANGE_COLOUR = "tab:orange"
DOMAIN_COLOURS = ("deepskyblue", "limegreen")


def grey_crop(photo, top: int, left: int) -> Tensor:
    grey = torch.from_numpy(skimage.color.rgb2gray(photo)).float()
    return grey[top : top + SIDE, left : left + SIDE]


def fit(ranges: Tensor, domains: Tensor) -> tuple[Tensor, Tensor]:
    """Build each of (range, pixel) from two of (domain, pixel). Return the weights and offsets."""
    centred = domains - domains.mean(1, keepdim=True)
    energy = centred.square().sum(1).clamp_min(1e-6)
    weights = torch.zeros(len(ranges), len(domains))
    for limit in WEIGHT_LIMITS:
        correlation = (ranges - weights @ domains) @ centred.T
        candidates = (correlation / energy).clamp(-limit, limit)
        error_saved = 2 * candidates * correlation - candidates**2 * energy
        best = error_saved.argmax(1, keepdim=True)
        weights.scatter_add_(1, best, candidates.gather(1, best))
    return weights, (ranges - weights @ domains).mean(1)


def show(axes: Axes, image: Tensor, title: str, frame_colour: str = "none") -> None:
    axes.imshow(image, cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
    axes.spines[:].set(color=frame_colour, linewidth=4)


def outline(axes: Axes, top: int, left: int, side: int, colour: str) -> Tensor:
    """Mark a square of the image in `axes`, and return its pixels."""
    corner = (left - 0.5, top - 0.5)
    axes.add_patch(Rectangle(corner, side, side, fill=False, edgecolor=colour, linewidth=2))
    return axes.images[0].get_array()[top : top + side, left : left + side]


def signed(value: Tensor) -> str:
    return f"+ {value:.2f}" if value >= 0 else f"− {-value:.2f}"


def draw_one_range(figure: SubFigure, photo: Tensor, weights: Tensor, offsets: Tensor) -> None:
    figure.suptitle(
        "Each small block (a range) is a weighted sum of shrunken larger blocks (domains)",
        fontweight="bold",
    )
    photo_axes, range_axes, *domain_axes = figure.subplots(1, 4, width_ratios=[1.5, 1, 1, 1])
    show(photo_axes, photo, "")

    row, column = SHOWN_RANGE
    index = row * (SIDE // RANGE_SIDE) + column
    pixels = outline(photo_axes, row * RANGE_SIDE, column * RANGE_SIDE, RANGE_SIDE, RANGE_COLOUR)
    show(range_axes, pixels, "This range", RANGE_COLOUR)

    domains_across = (SIDE - DOMAIN_SIDE) // DOMAIN_STRIDE + 1
    used = weights[index].abs().topk(len(domain_axes)).indices.tolist()
    first, second = weights[index, used]
    titles = [
        f"≈ {first:.2f} × this domain",
        f"{signed(second)} × this one {signed(offsets[index])}",
    ]
    for axes, domain, title, colour in zip(domain_axes, used, titles, DOMAIN_COLOURS, strict=True):
        top, left = (DOMAIN_STRIDE * place for place in divmod(domain, domains_across))
        pixels = outline(photo_axes, top, left, DOMAIN_SIDE, colour)
        show(axes, pixels, title, colour)


def draw_decoding(figure: SubFigure, collage: Collage, start: Tensor) -> None:
    figure.suptitle(
        "Decoding: apply those sums again and again, starting from any picture", fontweight="bold"
    )
    *step_axes, last_axes = figure.subplots(1, 5)
    image = start[None, None]
    for step, axes in enumerate(step_axes):
        show(axes, image[0, 0], f"Step {step}" if step else "Start")
        image = collage.step(image)
    show(last_axes, collage.decode().image[0, 0], "The fixed point")


def main() -> None:
    photo = grey_crop(skimage.data.astronaut(), top=0, left=96)
    cat = grey_crop(skimage.data.chelsea(), top=30, left=110)

    range_pixels = rearrange(photo, "(i y) (j x) -> (i j) (y x)", y=RANGE_SIDE, x=RANGE_SIDE)
    shrink = DOMAIN_SIDE // RANGE_SIDE
    shrunk = F.avg_pool2d(photo[None], shrink)
    domain_pixels = F.unfold(shrunk, RANGE_SIDE, stride=DOMAIN_STRIDE // shrink).T
    weights, offsets = fit(range_pixels, domain_pixels)

    ranges = Ranges(SIDE, RANGE_SIDE)
    domains = CellDomains(ranges, DOMAIN_SIDE, DOMAIN_STRIDE)
    collage = Collage(domains, weights[None, None], ConstantTerm(ranges, offsets[None, None]))

    figure = Figure((10, 6), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    upper, lower = figure.subfigures(2, 1, height_ratios=[1.35, 1])
    draw_one_range(upper, photo, weights, offsets)
    draw_decoding(lower, collage, cat)
    figure.savefig(Path(__file__).with_name("idea.png"), dpi=100)


if __name__ == "__main__":
    main()
