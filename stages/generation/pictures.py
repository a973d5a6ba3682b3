"""Draw a trained VAE's samples and reconstructions."""

import torch
from PIL import Image
from torch import Tensor

from collage.arrays.tensors import to_image
from collage.evaluation.sheets import sheet
from collage.generative import VAE

SHOWN_RECONSTRUCTIONS = 14
# The sides of the magnified samples, which for a digit are 10× and 40×.
MEDIUM_SIDE = 280
LARGE_SIDE = 1120
MIN_SCALE = 2
MAX_SCALE = 40
SHEET_COLUMNS = {"small": 8, "medium": 3, "large": 1}


def sample_scales(side: int) -> dict[str, int]:
    """Return the magnification of each sheet of samples, for a model of images with this side."""
    medium = min(max(MEDIUM_SIDE // side, MIN_SCALE), MAX_SCALE)
    large = min(max(LARGE_SIDE // side, MIN_SCALE), MAX_SCALE)
    return {"small": 1, "medium": medium, "large": large}


def sample_sheets(model: VAE, seed: int) -> dict[str, Image.Image]:
    """Return a square sheet of samples for each of the `sample_scales`."""
    sheets = {}
    for name, scale in sample_scales(model.side).items():
        columns = SHEET_COLUMNS[name]
        samples = model.sample(columns**2, scale, seed=seed)
        sheets[name] = _sheet(samples, columns, gap=scale)
    return sheets


def reconstruction_sheet(model: VAE, images: Tensor) -> Image.Image:
    """Return a row of images from all over the set, above a row of their reconstructions."""
    stride = max(len(images) // SHOWN_RECONSTRUCTIONS, 1)
    device = next(model.parameters()).device
    shown = images[::stride][:SHOWN_RECONSTRUCTIONS].to(device)
    both_rows = torch.cat([shown, model.reconstruct(shown)])
    return _sheet(both_rows, columns=len(shown), gap=1)


def _sheet(images: Tensor, columns: int, gap: int) -> Image.Image:
    return sheet([to_image(image) for image in images], columns, gap)
