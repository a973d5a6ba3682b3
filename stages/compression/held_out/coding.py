"""Encode and decode the held-out crops, and keep the results for `score` to measure.

A method's folder in data/coded holds:

    test/low/0000.bin, 0000.png    each crop's bytes, and the image that they decode to
    test/medium, test/0.2, ...     the same at the other budget, and at the curve's further rates
    validation/low, .../medium     the same for the validation crops
    models/                        the method's model files, if it has any
    index.json                     the params, and a fingerprint of the code and of all the bytes

Start with `code_held_out`. A stage that encodes the crops itself calls `write_coded`.
"""

import hashlib
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image
from tqdm import tqdm

from collage.evaluation.methods import Method, timed
from collage.images.write import write_image
from collage.support.files import read_bytes, read_json, write_bytes, write_json
from stages.compression.held_out import BUDGETS, Part, crop_files, held_out_images
from stages.compression.schema import Rates
from stages.runner import Job
from stages.support import paths, timings
from stages.support.dependencies import running_code

DECIMALS = 5
NO_TRAINING = dict.fromkeys(BUDGETS, 0.0)  # the `training_s` of a method that is not trained

# Returns the method with the right settings for one image. The time that this takes is not counted.
Setup = Callable[[Image.Image], Method]


class Coded(NamedTuple):
    """One crop, the method that encoded it, the code, and the seconds that encoding took."""

    image: Image.Image
    method: Method
    data: bytes
    seconds: float


def fixed(method: Method) -> Setup:
    """Return a setup that uses the same method for every image."""
    return lambda image: method


def setups_at_rates(
    method_at_rate: Callable[[Image.Image, float], Method], rates: Rates
) -> dict[str, Setup]:
    """Return setups for both budgets and the curve, for a method that can be set to any rate.

    Args:
        method_at_rate: Given an image and a rate in bits per pixel, returns the method set to it.
        rates: The `rates` section of params.yaml.
    """

    def setup_for(bpp: float) -> Setup:
        return lambda image: method_at_rate(image, bpp)

    setups = {"low": setup_for(rates.low), "medium": setup_for(rates.medium)}
    return setups | {str(bpp): setup_for(bpp) for bpp in rates.curve}


def code_held_out(
    job: Job,
    name: str,
    setups: Mapping[str, Setup],
    training_s: Mapping[str, float] | None = NO_TRAINING,
    models: Sequence[Path] = (),
) -> None:
    """Code the held-out crops with each setup, and write data/coded/NAME.

    Args:
        job: The running stage.
        name: The method's name.
        setups: One for each budget, and one for each further point of the curve.
        training_s: For each budget, the seconds that the method spent before it saw a held-out
            crop, or None if that is unknown.
        models: The method's model files.
    """
    write_coded(paths.CODED / name, encode(name, setups), job.params, training_s, models)


def encode(name: str, setups: Mapping[str, Setup]) -> dict[Part, Iterable[Coded]]:
    """Return an iterator for each part, which encodes its crops lazily.

    The test crops are encoded with every setup, and the validation crops only at the budgets.
    """
    parts = [Part("test", point) for point in setups]
    parts += [Part("validation", point) for point in setups if point in BUDGETS]
    return {part: _encode_part(name, part, setups[part.point]) for part in parts}


def write_coded(
    folder: Path,
    coded: Mapping[Part, Iterable[Coded]],
    params: Mapping[str, Any],
    training_s: Mapping[str, float] | None,
    models: Sequence[Path] = (),
) -> None:
    """Decode the crops, write a method's folder, and record the method's times.

    Args:
        folder: The folder to write.
        coded: The encoded crops of each part.
        params: The params to record in index.json. Those of the models are added to them.
        training_s: For each budget, the seconds spent on training, or None if that is unknown.
        models: The method's model files, which are copied into the folder.
    """
    # The times are stored outside DVC, which reruns the later stages only if this folder changes.
    # An edit can make a method faster without changing its bytes, so the fingerprint in index.json
    # covers the source code too. The new times then reach the report.
    source_code = b"".join(read_bytes(file) for file in running_code())
    fingerprint = hashlib.sha256(source_code)

    counts: dict[str, dict[str, int]] = {"test": {}, "validation": {}}
    times = {}
    for part, crops in coded.items():
        encode_times = []
        decode_times = []
        for index, crop in enumerate(crops):
            decoded, seconds = _time_call(partial(crop.method.decode, crop.data), part)
            data_file, image_file = crop_files(folder, part, index)
            write_bytes(data_file, crop.data)
            write_image(image_file, decoded, quick=True)
            fingerprint.update(crop.data)
            encode_times.append(crop.seconds)
            decode_times.append(seconds)
        crop_count = len(encode_times)
        if crop_count > 0:  # there may be no validation crops
            counts[part.split][part.point] = crop_count
        if part.is_timed:
            training = None if training_s is None else training_s[part.point]
            times[part.point] = _mean_times(encode_times, decode_times, training)

    all_params = dict(params)
    for model in models:
        write_bytes(folder / "models" / model.name, read_bytes(model))
        all_params |= read_json(paths.params_of(model))
    index_file = folder / "index.json"
    contents = {"params": all_params, "crops": counts, "fingerprint": fingerprint.hexdigest()}
    write_json(index_file, contents)
    timings.record(timings.key_of(index_file), times)


def training_times(models: Mapping[str, Path]) -> dict[str, float] | None:
    """Return each budget's `training_s`, or None if a model was trained on another machine."""
    seconds = {budget: timings.look_up(timings.key_of(file)) for budget, file in models.items()}
    return None if None in seconds.values() else seconds


def _encode_part(name: str, part: Part, setup: Setup) -> Iterator[Coded]:
    images = list(held_out_images(part.split))
    description = f"{name} {part.split} {part.point}"
    for index, image in enumerate(tqdm(images, desc=description, unit="image", delay=1)):
        method = setup(image)
        is_first_timed_crop = index == 0 and part == Part("test", BUDGETS[0])
        if is_first_timed_crop:
            # Warm up, so that loading and compiling are not timed.
            method.decode(method.encode(image))
        data, seconds = _time_call(partial(method.encode, image), part)
        yield Coded(image, method, data, seconds)


def _time_call(work: Callable[[], Any], part: Part) -> tuple[Any, float]:
    """Time a call. It is repeated for accuracy only if the time is going to be reported."""
    # `patience` is for how many seconds `timed` may keep repeating the call, so 0 calls it once.
    return timed(work) if part.is_timed else timed(work, patience=0)


def _mean_times(
    encode_times: Sequence[float], decode_times: Sequence[float], training_s: float | None
) -> dict[str, float]:
    means = {"encode_s": statistics.fmean(encode_times), "decode_s": statistics.fmean(decode_times)}
    if training_s is not None:
        training_s_per_crop = training_s / len(encode_times)
        means["encode_with_training_s"] = means["encode_s"] + training_s_per_crop
    return {name: round(seconds, DECIMALS) for name, seconds in means.items()}
