"""Draw step.png, the schematic of one collage step. Run it as `python docs/draw_step.py`.

It follows the paper's figure and its symbols. Every picture in it is computed by the operator, from
scikit-image's copy of NASA's portrait of Eileen Collins (public domain).
"""

from pathlib import Path

import skimage.color
import skimage.data
import torch
import torch.nn.functional as F
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from torch import Tensor

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges

SIDE = 96
RANGES = Ranges(SIDE, SIDE // 3)
DOMAINS = CellDomains(RANGES, size=2 * SIDE // 3, stride=SIDE // 3)

DOMAIN_COLOUR = "tab:blue"
AUXILIARY_COLOUR = "tab:green"
RANGE_COLOUR = "tab:red"

# Positions and sides, in inches.
COLUMNS = (1.0, 3.6, 5.6, 8.4, 11.0)
DOMAIN_ROWS = (5.1, 4.0, 2.9, 1.8)
AUXILIARY_ROW = 0.9
MIDDLE = 3.45
WHOLE = 1.5
CELL = WHOLE / 3
GAP = 0.12


def example() -> tuple[Tensor, Tensor, Collage]:
    """Return an image, an auxiliary domain, and a collage with arbitrary weights."""
    grey = torch.from_numpy(skimage.color.rgb2gray(skimage.data.astronaut())).float()
    image = F.avg_pool2d(grey[None, None, 20:212, 128:320], 2)
    stripes = torch.sin(torch.arange(RANGES.size[1]) * 0.8).expand(RANGES.size) / 2 + 0.5

    weights = torch.full((1, 1, RANGES.count, DOMAINS.count), 0.05)
    for index in range(RANGES.count):
        weights[0, 0, index, index % DOMAINS.count] = 0.65
    stripe_weights = torch.zeros(1, 1, RANGES.count, 1)
    stripe_weights[0, 0, ::2] = 0.2
    offsets = torch.full((1, 1, RANGES.count), 0.05)
    constant = ConstantTerm(RANGES, offsets, stripe_weights, stripes[None, None, None])
    return image, stripes, Collage(DOMAINS, weights, constant)


def picture(axes: Axes, pixels: Tensor, x: float, y: float, side: float, colour: str) -> None:
    """Draw a framed square image that is centred on (x, y)."""
    left = x - side / 2
    bottom = y - side / 2
    extent = (left, left + side, bottom, bottom + side)
    axes.imshow(pixels, cmap="gray", vmin=0, vmax=1, extent=extent)
    axes.add_patch(Rectangle((left, bottom), side, side, fill=False, color=colour, linewidth=2))


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {"arrowstyle": "->", "color": "dimgray", "shrinkA": 4, "shrinkB": 4}
    axes.annotate("", end, start, arrowprops=style)


def label(axes: Axes, x: float, y: float, text: str, colour: str = "black") -> None:
    axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=12)


def draw_domains(axes: Axes, image: Tensor) -> None:
    """Draw the input, the domains that are cut from it, and their pooled copies."""
    input_x, domain_x, pooled_x, _, _ = COLUMNS
    picture(axes, image[0, 0], input_x, MIDDLE, WHOLE, "black")
    label(axes, input_x, MIDDLE - 1, "The iterate $z_t$")

    side = DOMAINS.size[0]
    stride = DOMAINS.stride[0]
    cells = image[0, 0].unfold(0, side, stride).unfold(1, side, stride).flatten(0, 1)
    pooled = DOMAINS.cells(image)[0, 0].unflatten(1, RANGES.size)
    for index, y in enumerate(DOMAIN_ROWS):
        arrow(axes, (input_x + WHOLE / 2, MIDDLE), (domain_x - CELL, y))
        picture(axes, cells[index], domain_x, y, 2 * CELL, DOMAIN_COLOUR)
        arrow(axes, (domain_x + CELL, y), (pooled_x - CELL / 2, y))
        picture(axes, pooled[index], pooled_x, y, CELL, DOMAIN_COLOUR)
    label(axes, domain_x, AUXILIARY_ROW + 0.15, "Domains $D_n$", DOMAIN_COLOUR)


def draw_ranges(axes: Axes, stepped: Tensor, auxiliary: Tensor) -> None:
    """Draw the auxiliary domain, the ranges, and the output."""
    _, _, pooled_x, ranges_x, output_x = COLUMNS
    picture(axes, auxiliary, pooled_x, AUXILIARY_ROW, CELL, AUXILIARY_COLOUR)
    label(axes, pooled_x, AUXILIARY_ROW - 0.5, "Auxiliary domains $U_v$", AUXILIARY_COLOUR)

    half_width = WHOLE / 2 + GAP
    for y in (*DOMAIN_ROWS, AUXILIARY_ROW):
        arrow(axes, (pooled_x + CELL / 2, y), (ranges_x - half_width, MIDDLE + (y - MIDDLE) / 5))
    for index, cell in enumerate(RANGES.split(stepped)[0, 0]):
        row, column = divmod(index, RANGES.grid[1])
        x = ranges_x + (column - 1) * (CELL + GAP)
        y = MIDDLE - (row - 1) * (CELL + GAP)
        picture(axes, cell.view(RANGES.size), x, y, CELL, RANGE_COLOUR)
    label(axes, ranges_x, MIDDLE - 1.15, "Ranges $R_k$", RANGE_COLOUR)
    formula = r"$R_k = \sum_n \gamma_{k,n} a_{k,n} D_n + \sum_v \gamma_{k,v} a_{k,v} U_v + b_k$"
    label(axes, ranges_x + 0.9, AUXILIARY_ROW + 0.3, formula)

    arrow(axes, (ranges_x + half_width, MIDDLE), (output_x - WHOLE / 2, MIDDLE))
    picture(axes, stepped[0, 0], output_x, MIDDLE, WHOLE, "black")
    label(axes, output_x, MIDDLE - 1, "The iterate $z_{t+1}$")


def main() -> None:
    image, auxiliary, collage = example()
    figure = Figure((12, 6.3))
    axes = figure.add_axes((0, 0, 1, 1))
    draw_domains(axes, image)
    draw_ranges(axes, collage.step(image), auxiliary)
    titles = {2.4: "1. Select, $S$", 4.7: "2. Pool, $P$", 6.8: "3. Mix, $F$", 9.75: "4. Place, $T$"}
    for x, title in titles.items():
        axes.text(x, 5.9, title, ha="center", fontsize=14, fontweight="bold")
    axes.set(xlim=(0, 12), ylim=(0, 6.3))
    axes.set_axis_off()
    figure.savefig(Path(__file__).with_name("step.png"), dpi=84)


if __name__ == "__main__":
    main()
