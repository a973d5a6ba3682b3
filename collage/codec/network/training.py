"""Training the codec for all rates at once, and then its magnifier."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.blocks import BLOCK
from collage.codec.model.steps import Steps
from collage.codec.network.loss import round_trip, target_loss
from collage.codec.network.magnifier import Magnifier, doubled
from collage.codec.network.model import CodecModel
from collage.codec.network.precision import full_precision
from collage.codec.network.samples import Crops, perceptual_steps, step_indexes
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train

_PERCEPTUAL_EVERY = 5  # one batch in this many is quantised as under perceptual tuning
_TWO_OCTAVES_EVERY = 4  # one step in this many trains the magnifier's second doubling

# A crop's loss is weighted by _LOSS_SCALE / (its bits + _BPP_FLOOR · its pixels). So one per cent
# of a file counts about the same at every rate.
_LOSS_SCALE = 0.7
_BPP_FLOOR = 0.25
# The magnifier trains on finer quantisation, since pictures that get magnified tend to have it.
_MAGNIFIER_INDEX_SHIFT = 300


def train_codec(
    model: CodecModel, crops: Crops, side: int, schedule: Schedule, run: Run, bfloat16: bool
) -> float:
    """Train a codec model, and leave it frozen on the CPU.

    Args:
        model: The model to train.
        crops: The training data.
        side: The side of a crop in pixels, a multiple of 32.
        schedule: The steps, the batch size and the learning rate.
        run: The device, the checkpoints and the logging.
        bfloat16: Whether to train in mixed precision.

    Returns:
        The seconds spent.
    """

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        flat = not _is_last_of_every(step, _PERCEPTUAL_EVERY)
        # Every process draws the whole batch, and then takes its own share.
        pixels = _draw_crops(crops, side, share.count)
        all_steps = _draw_steps(pixels, flat)
        steps = [all_steps[row] for row in share(torch.arange(share.count)).tolist()]
        step_sizes = _step_sizes(steps, run.device)
        planes = upload(share(pixels), run.device) / step_sizes.view(-1, 1, 1, 1)

        settings = model.settings(steps)
        plan = model.analyse(planes, settings)
        result = round_trip(model, plan, planes, settings, flat)

        weights = _LOSS_SCALE / (result.bits.detach() + _BPP_FLOOR * side**2)
        rate_distortion = (result.loss * weights).mean()
        for_targets = (target_loss(plan, result.code) * weights).mean()
        mean_squared_error = result.error * step_sizes**2 / (3 * side**2)
        return {
            # The second term is zero. It adds only its gradient.
            "loss": rate_distortion + (for_targets - for_targets.detach()),
            "bpp": result.bits.mean() / side**2,
            "psnr": (-10 * torch.log10(mean_squared_error + 1e-8)).mean(),
        }

    seconds = train(model, objective, schedule, run, bfloat16=_bfloat16_devices(bfloat16))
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
    """Train a magnifier to restore crops that were coded at a half or a quarter of their size.

    Args:
        magnifier: The network to train.
        model: The trained codec. It is left on the CPU, in evaluation mode.
        crops: The training data.
        side: The side of a restored crop in pixels, a multiple of 64. Only a multiple of 128 also
            trains the second doubling.
        schedule: The steps, the batch size and the learning rate.
        run: The device, the checkpoints and the logging.
        bfloat16: Whether to train in mixed precision.

    Returns:
        The seconds spent.
    """
    model.to(run.device).train()  # evaluation mode needs float64, which MPS lacks
    can_quarter = side % (4 * BLOCK) == 0

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        octaves = 2 if can_quarter and _is_last_of_every(step, _TWO_OCTAVES_EVERY) else 1
        original = upload(share(_draw_crops(crops, side, share.count)), run.device)
        indexes = share(torch.tensor(step_indexes(share.count)))
        indexes = (indexes - _MAGNIFIER_INDEX_SHIFT).clamp_min(0)

        with torch.no_grad():
            planes, coarseness = _reduce_and_code(model, original, octaves, indexes.tolist())
            if octaves == 2:
                planes = magnifier.magnify(planes, coarseness, octave=0)
        magnified = magnifier.magnify(planes, coarseness, octave=octaves - 1)
        ratio = _squared_errors(magnified, original) / _squared_errors(doubled(planes), original)
        return {"loss": ratio.mean(), "db_over_interpolation": -10 * ratio.log10().mean()}

    seconds = train(magnifier, objective, schedule, run, bfloat16=_bfloat16_devices(bfloat16))
    model.cpu().eval()
    return seconds


def _is_last_of_every(step: int, period: int) -> bool:
    return step % period == period - 1


def _bfloat16_devices(bfloat16: bool) -> tuple[str, ...]:
    return ("cuda", "cpu") if bfloat16 else ()


def _draw_crops(crops: Crops, side: int, count: int) -> Tensor:
    with torch.autocast("cpu", enabled=False):
        return torch.cat([crops.varied(side) for _ in range(count)])


def _draw_steps(pixels: Tensor, flat: bool) -> list[Steps]:
    count, _, height, width = pixels.shape
    indexes = step_indexes(count)
    if flat:
        return [Steps.flat(index, width, height) for index in indexes]
    with torch.autocast("cpu", enabled=False):
        return [perceptual_steps(index, crop) for index, crop in zip(indexes, pixels, strict=True)]


def _step_sizes(steps: Sequence[Steps], device: torch.device) -> Tensor:
    return upload(torch.tensor([one.size for one in steps]), device)


def _reduce_and_code(
    model: CodecModel, original: Tensor, octaves: int, indexes: Sequence[int]
) -> tuple[Tensor, Tensor]:
    """Halve crops `octaves` times and code them. Returns their decodes, and their coarseness."""
    with full_precision(original):
        reduced = F.avg_pool2d(original, 2**octaves)
        _, _, height, width = reduced.shape
        steps = [Steps.flat(index, width, height) for index in indexes]
        step_sizes = _step_sizes(steps, original.device).view(-1, 1, 1, 1)
        planes = reduced / step_sizes
        settings = model.settings(steps)
        plan = model.analyse(planes, settings)
        decoded = round_trip(model, plan, planes, settings, flat=True).decoded
    coarseness = settings.fine.conditions[:, 0, 0, 0]  # the first condition of any cell
    return decoded * step_sizes, coarseness


def _squared_errors(planes: Tensor, original: Tensor) -> Tensor:
    """Each crop's mean squared error, with a floor so that it can be divided by."""
    return (planes - original).square().mean((1, 2, 3)) + 1e-6
