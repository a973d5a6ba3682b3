"""Training the paper's compressor."""

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.compressor.network import Network, to_signed
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train
from collage.training.compiling import compiled

SQUARED_PEAK = 4  # for the PSNR of values in −1..1


def train_compressor(
    model: Network,
    crops: Tensor,
    unrolled_steps: int,
    code_penalty: float,
    schedule: Schedule,
    run: Run,
) -> float:
    """Train a model in place, on the mean squared error plus an L2 penalty on the code.

    Args:
        model: The model.
        crops: The training data, uint8 of shape (count, tile_size, tile_size, 3).
        unrolled_steps: The steps of the collage that the gradient passes through.
        code_penalty: The weight of the code's mean square. Small values need few bits.
        schedule: How to optimise.
        run: Where to train.

    Returns:
        The seconds spent.
    """

    def losses(pixels: Tensor) -> dict[str, Tensor]:
        tiles = to_signed(pixels)
        code = model(tiles)
        decoded = model.collage(code).decode(steps=unrolled_steps).image
        error = F.mse_loss(decoded, tiles.contiguous())
        penalty = torch.cat([code.weights.flatten(), code.offsets.flatten()]).square().mean()
        return {
            "loss": error + code_penalty * penalty,
            "psnr": -10 * torch.log10(error / SQUARED_PEAK),
        }

    compute_losses = compiled(losses) if schedule.compile else losses

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        indices = torch.randint(len(crops), (share.count,))
        return compute_losses(upload(crops[share(indices)], run.device))

    return train(model, objective, schedule, run)
