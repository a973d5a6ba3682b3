"""Training the codec for all rates at once."""

import torch
from torch import Tensor

from collage.codec.format.rounding import TRADE_OFF
from collage.codec.network.loss import attempt, pull
from collage.codec.network.model import CodecModel
from collage.codec.network.samples import Crops, flat_steps, perceptual_steps, step_indexes
from collage.training import Run, Schedule, Share, train

PERCEPTUAL_EVERY = 5  # steps


def train_codec(model: CodecModel, crops: Crops, side: int, schedule: Schedule, run: Run, bfloat16: bool) -> float:
    """Train on crops of `side` px, and leave the model frozen on the CPU. Returns the seconds spent."""

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        flat = step % PERCEPTUAL_EVERY != PERCEPTUAL_EVERY - 1
        with torch.autocast("cpu", enabled=False):
            planes = torch.cat([crops.varied(side) for _ in range(share.count)])
            steps = [
                flat_steps(index, side) if flat else perceptual_steps(index, crop)
                for index, crop in zip(step_indexes(share.count), planes, strict=True)
            ]
        steps = [steps[row] for row in share(torch.arange(share.count)).tolist()]
        sizes = torch.tensor([one.size for one in steps]).to(run.device)
        planes, settings = share(planes).to(run.device) / sizes.view(-1, 1, 1, 1), model.settings(steps)
        plan = model.analyse(planes, settings)
        code, bits, error = attempt(model, plan, planes, settings, flat)
        # A per cent of the file should count alike at every rate.
        weight = 0.7 / (bits.detach() + side**2 / 4)
        total = ((bits + TRADE_OFF * error) * weight).mean()
        pulled = (pull(plan, code) * weight).mean()
        psnr = -10 * torch.log10(error * sizes**2 / (3 * side**2) + 1e-8)
        return {"loss": total + (pulled - pulled.detach()), "bpp": bits.mean() / side**2, "psnr": psnr.mean()}

    seconds = train(model, objective, schedule, run, bfloat16=("cuda", "cpu") if bfloat16 else ())
    model.freeze()
    return seconds
