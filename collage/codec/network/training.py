"""Training the codec for all rates at once."""

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.blocks import BLOCK
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.model.steps import Steps
from collage.codec.network.loss import attempt, pull
from collage.codec.network.magnifier import Magnifier, doubled
from collage.codec.network.model import CodecModel
from collage.codec.network.post_filter import full_precision
from collage.codec.network.samples import Crops, perceptual_steps, step_indexes
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train

PERCEPTUAL_EVERY = 5  # steps
SECOND_OCTAVE_EVERY = 4


def train_codec(
    model: CodecModel, crops: Crops, side: int, schedule: Schedule, run: Run, bfloat16: bool
) -> float:
    """Train on crops of `side` px, and leave the model frozen on the CPU. Returns the seconds spent."""

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        flat = step % PERCEPTUAL_EVERY != PERCEPTUAL_EVERY - 1
        with torch.autocast("cpu", enabled=False):
            planes = torch.cat([crops.varied(side) for _ in range(share.count)])
            steps = [
                Steps.flat(index, side, side) if flat else perceptual_steps(index, crop)
                for index, crop in zip(step_indexes(share.count), planes, strict=True)
            ]
        steps = [steps[row] for row in share(torch.arange(share.count)).tolist()]
        sizes = upload(torch.tensor([one.size for one in steps]), run.device)
        planes, settings = (
            upload(share(planes), run.device) / sizes.view(-1, 1, 1, 1),
            model.settings(steps),
        )
        plan = model.analyse(planes, settings)
        code, _, bits, error = attempt(model, plan, planes, settings, flat)
        # A per cent of the file should count alike at every rate.
        weight = 0.7 / (bits.detach() + side**2 / 4)
        total = ((bits + TRADE_OFF * error) * weight).mean()
        pulled = (pull(plan, code) * weight).mean()
        psnr = -10 * torch.log10(error * sizes**2 / (3 * side**2) + 1e-8)
        return {
            "loss": total + (pulled - pulled.detach()),
            "bpp": bits.mean() / side**2,
            "psnr": psnr.mean(),
        }

    seconds = train(model, objective, schedule, run, bfloat16=("cuda", "cpu") if bfloat16 else ())
    model.freeze()
    return seconds


def train_magnifier(
    magnifier: Magnifier,
    model: CodecModel,
    crops: Crops,
    side: int,
    schedule: Schedule,
    run: Run,
    bfloat16: bool,
) -> float:
    """Train it to restore crops of `side` px from what the trained `model` makes of them at a half or a quarter."""
    model.to(run.device).train()  # evaluation mode needs float64, which MPS lacks

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        octaves = (
            2
            if step % SECOND_OCTAVE_EVERY == SECOND_OCTAVE_EVERY - 1 and side % (4 * BLOCK) == 0
            else 1
        )
        with torch.autocast("cpu", enabled=False):
            original = upload(
                share(torch.cat([crops.varied(side) for _ in range(share.count)])), run.device
            )
        # Those who magnify keep more bits than most.
        indexes = share(torch.tensor(step_indexes(share.count))).sub(300).clamp_min(0).tolist()
        steps = [Steps.flat(index, side >> octaves, side >> octaves) for index in indexes]
        with torch.no_grad():
            sizes = upload(torch.tensor([one.size for one in steps]), run.device).view(-1, 1, 1, 1)
            with full_precision(original):
                planes, settings = F.avg_pool2d(original, 2**octaves) / sizes, model.settings(steps)
                planes = (
                    attempt(
                        model, model.analyse(planes, settings), planes, settings, flat=True
                    ).decoded
                    * sizes
                )
            coarseness = settings.fine.conditions[:, 0, 0, 0]
            planes = magnifier.magnify(planes, coarseness, 0) if octaves == 2 else planes
        errors = (
            (guess - original).square().mean((1, 2, 3)) + 1e-6
            for guess in (magnifier.magnify(planes, coarseness, octaves - 1), doubled(planes))
        )
        ratio = torch.div(*errors)
        return {"loss": ratio.mean(), "db_over_interpolation": -10 * ratio.log10().mean()}

    seconds = train(
        magnifier, objective, schedule, run, bfloat16=("cuda", "cpu") if bfloat16 else ()
    )
    model.cpu().eval()
    return seconds
