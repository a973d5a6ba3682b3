"""Training the compressor on MSE plus an L2 penalty that keeps the code's values, and so its widths, small."""

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.compressor.network import Network, to_signed
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train


def train_compressor(
    model: Network,
    crops: Tensor,
    unrolled_steps: int,
    code_penalty: float,
    schedule: Schedule,
    run: Run,
) -> float:
    """crops: uint8 (count, tile_size, tile_size, 3). Returns the seconds spent."""

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        tiles = to_signed(
            upload(crops[share(torch.randint(len(crops), (share.count,)))], run.device)
        )
        code = model(tiles)
        error = F.mse_loss(
            model.collage(code).decode(steps=unrolled_steps).image, tiles.contiguous()
        )
        penalty = torch.cat([part.flatten() for part in code]).square().mean()
        return {"loss": error + code_penalty * penalty, "psnr": -10 * torch.log10(error / 4)}

    return train(model, objective, schedule, run)
