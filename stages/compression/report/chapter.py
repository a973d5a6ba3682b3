"""The compression chapter of the report. Each section yields blocks of Markdown."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from collage.support.files import read_json
from stages.report.labels import METHODS
from stages.report.markdown import pictures, plain, table
from stages.report.verdicts import read_trial

# The steps from the paper's compressor to the tuned one, by the suffix of their arm in the trial.
CHANGES = {
    "_colour": "+ orthonormal colour domains, and a codebook for each weight",
    "_widths": "+ a separate bit width for each weight",
    "_without": "+ a quadtree of ranges",
    "": "+ self-reference through attention",
}
# The keys of accounting.json, and their columns.
ACCOUNTING_COLUMNS = {
    "K": "K",
    "N": "N",
    "V": "V",
    "epsilon": "ε",
    "bpp_a": "bpp_a",
    "bpp_b": "bpp_b",
    "bpp_u": "bpp_u",
    "total": "Total",
    "measured_bytes": "Measured bytes",
    "measured_per_sample": "Measured bits per sample",
    "measured_bpp": "Measured bits per pixel",
}


def compression(folder: Path) -> Iterator[str]:
    """Yield the chapter, from the results in a reports folder."""
    yield "## Compression"
    yield from _quality(folder)
    yield from _changes(folder)
    yield from _times(folder)
    yield from _speed_up(folder)
    yield from _accounting(folder)


def _quality(folder: Path) -> Iterator[str]:
    about = read_json(folder / "compression/about.json")
    coin = about["coin"]
    yield (
        f"The data comes from {plain(about['data'])}. The models were trained on "
        f"{about['training_images']} images. The results are means over {about['crops']} held-out "
        f"crops of {about['crop_size']} px, which come from other scenes."
    )
    yield (
        "Each method is run at two target rates, the low and the medium budget. The rate in bits "
        "per pixel (bpp) is 8 × file bytes / pixels, and PSNR is in dB, over 8-bit RGB. "
        f"COIN was trained on each image for {coin['steps']:,} steps of {coin['pixel_batch']:,} "
        "pixels, whereas its authors use 50,000 steps of the whole image."
    )

    scores = read_json(folder / "compression.json")
    rows = []
    for method, label in METHODS.items():
        row = [label]
        for result in scores[method].values():
            row += [*_rate_and_psnr(result), f"{result['ssim']:.3f}"]
        rows.append(row)
    yield table(["Method", "Low: bpp", "PSNR", "SSIM", "Medium: bpp", "PSNR", "SSIM"], rows)

    captions = {
        "compression/rate_distortion.png": "Rate-distortion curves",
        "compression/crops.png": "The centre of one held-out crop, as each method decodes it",
        "collage/domains.png": "The learned domains of the paper's compressor",
        "collage/convergence.png": "One code converges to the same image from three starts",
        "collage/partition.png": "The ranges that the tuned compressor chooses",
    }
    yield from pictures(folder, captions)


def _changes(folder: Path) -> Iterator[str]:
    yield "### What each change to the compressor brings"
    yield (
        "Each row adds one change to the row above it, and the last row is the tuned compressor. "
        "All results are from the first seed."
    )
    original = read_json(folder / "compression.json")["collage"]
    trial = read_trial(folder, "tuned")

    first_row = ["The paper's compressor"]
    for result in original.values():
        first_row += _rate_and_psnr(result)
    rows = [first_row]
    for suffix, label in CHANGES.items():
        row = [label]
        for budget in original:
            arm = trial[f"scenes_{budget}{suffix}"]
            first_seed = {metric: values[0] for metric, values in arm.items()}
            row += _rate_and_psnr(first_seed)
        rows.append(row)
    yield table(["Compressor", "Low: bpp", "PSNR", "Medium: bpp", "PSNR"], rows)


def _times(folder: Path) -> Iterator[str]:
    about = read_json(folder / "compression/about.json")
    yield "### Time"
    yield (
        f"Times are in seconds per image, on {about['cores']} cores. The columns “with training” "
        f"add the training time, divided among the {about['crops']} crops. COIN encodes by "
        "training, so its two times are equal. The search for the setting that meets a target "
        "rate is not timed."
    )

    timing = read_json(folder / "timing.json")
    rows = []
    for method, label in METHODS.items():
        row = [label]
        for times in timing[method].values():
            for metric in ("encode_s", "encode_with_training_s", "decode_s"):
                row.append(f"{times[metric]:.3f}" if metric in times else "–")
        rows.append(row)
    header = ["Method"]
    for budget in ("Low", "Medium"):
        header += [f"{budget}: encode", "with training", "decode"]
    yield table(header, rows)

    captions = {
        "compression/wall_clock.png": "Wall-clock time per image",
        "compression/speed_up.png": "Encoding speed-up over augmented PIFS",
    }
    yield from pictures(folder, captions)


def _speed_up(folder: Path) -> Iterator[str]:
    yield (
        "The next table shows how the encoding time grows with the image. All three methods run in "
        "one process, on a mosaic of the held-out crops at the medium budget."
    )
    rows = []
    for side, result in read_json(folder / "speedup.json").items():
        times = [result["collage_s"], result["collage_tuned_s"], result["pifs_augmented_s"]]
        rows.append([f"{side} px", *(f"{time:.3g}" for time in times), f"{result['ratio']:.0f}×"])
    yield table(
        ["Side", "Neural Collage (s)", "Tuned (s)", "PIFS, augmented (s)", "PIFS ÷ Neural Collage"],
        rows,
    )


def _accounting(folder: Path) -> Iterator[str]:
    yield "### The compressor's bits"
    yield (
        "This table follows the paper's appendix, which counts bits per colour sample. A tile has "
        "K ranges and N domains, the model has V learned domains, and ε is the number of decimal "
        "digits that are kept. The total is K(N+V)·bpp_a + K·bpp_b + V·bpp_u, where bpp_a is the "
        "cost of a weight, bpp_b that of an offset, and bpp_u that of a learned domain. "
        "The measured columns come from the real files. These do not contain the learned domains, "
        "but they have a header and are padded to whole tiles."
    )
    rows = []
    for budget, result in read_json(folder / "accounting.json").items():
        rows.append([budget, *(_number(result[key]) for key in ACCOUNTING_COLUMNS)])
    yield table(["Budget", *ACCOUNTING_COLUMNS.values()], rows)


def _rate_and_psnr(result: Mapping[str, float]) -> list[str]:
    return [f"{result['bpp']:.3f}", f"{result['psnr']:.2f}"]


def _number(value: float) -> str:
    """Write a count in full, and any other number with three significant digits."""
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.3g}"
