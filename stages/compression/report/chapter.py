"""The compression chapter of the report. Each section yields blocks of Markdown."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import fmean

from collage.evaluation.metrics import QUALITY_METRICS
from collage.support.files import read_json
from stages.compression.held_out import BUDGETS
from stages.compression.held_out.small_crops import is_flat
from stages.report.labels import METHODS
from stages.report.markdown import escape, pictures, table
from stages.report.verdicts import estimate, paired, read_trial

# The steps from the paper's compressor to the tuned one, by the suffix of their arm in the trial.
# The arm "_without" has every change but the last: it is the tuned compressor without attention.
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
    # The other sections are written only if their results exist. The demo has few of them.
    sections = {
        "trials/ceiling.json": _ceiling,
        "variants": _papers_training,
        "trials/coin.json": _coin_convergence,
        "trials/tuned.json": _changes,
        "trials/far_domains.json": _far_domains,
        "timing.json": _times,
        "speedup.json": _speed_up,
        "accounting.json": _accounting,
    }
    for results, section in sections.items():
        if (folder / results).exists():
            yield from section(folder)


def _quality(folder: Path) -> Iterator[str]:
    about = read_json(folder / "compression/about.json")
    coin = about["coin"]
    yield (
        f"The data comes from {escape(about['data'])}. The models were trained on "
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
    # Show only the metrics that these results have. Older results lack the newer metrics.
    measured = scores["collage"]["low"]
    metrics = {key: metric for key, metric in QUALITY_METRICS.items() if key in measured}
    rows = []
    for method, by_budget in scores.items():
        row = [METHODS[method]]
        for result in by_budget.values():
            row.append(f"{result['bpp']:.3f}")
            row += [f"{result[key]:.{metric.decimals}f}" for key, metric in metrics.items()]
        rows.append(row)
    labels = [metric.label for metric in metrics.values()]
    yield table(["Method", "Low: bpp", *labels, "Medium: bpp", *labels], rows)

    captions = {
        "compression/rate_distortion.png": "Rate-distortion curves",
        "compression/crops.png": "A detail of one test crop, as each method decodes it",
        "collage/domains.png": "The learned domains of the paper's compressor",
        "collage/convergence.png": "One code converges to the same image from three starts",
        "collage/partition.png": "The ranges that the tuned compressor chooses",
    }
    yield from pictures(folder, captions)


def _ceiling(folder: Path) -> Iterator[str]:
    yield "### Is the compressor undertrained?"
    yield (
        "The ceiling rebuilds each range from its mean and from as many principal components as "
        "the compressor has learned domains. They are fitted to the test crops themselves, and "
        "nothing is quantised. No training can give better learned domains, so a compressor can "
        "pass the ceiling only through self-reference."
    )
    ceiling = read_trial(folder, "ceiling")
    ours = read_json(folder / "compression.json")["collage"]
    rows = []
    for budget in BUDGETS:
        best = fmean(ceiling[budget]["0"]["psnr"])
        rows.append([budget, f"{ours[budget]['psnr']:.2f}", f"{best:.2f}"])
    yield table(["Budget", "The compressor's PSNR", "The ceiling's PSNR"], rows)


def _far_domains(folder: Path) -> Iterator[str]:
    yield "### Self-similarity in the exact coder"
    yield (
        "Our exact coder can copy a sample from a *far domain*, an earlier place with the same "
        "surroundings. Unlike the paper's domains, these have the same scale as their range, serve "
        "one sample and not a block, and are found by the decoder instead of being stored. So a "
        "gain shows that an image repeats itself at one scale, and not across scales."
    )
    trial = read_trial(folder, "far_domains")
    rows = []
    for data, label in {"scenes": "The middle of the test crops", "text": "Rendered text"}.items():
        with_far, without = paired(trial, "bpp", data, f"{data}_without")
        saving = estimate(100 * (1 - with_far / without), "%", has_seeds=False)
        rows.append([label, f"{without.mean():.3f}", f"{with_far.mean():.3f}", str(saving)])
    yield table(["Images", "bpp without far domains", "bpp with them", "Mean saving"], rows)


def _papers_training(folder: Path) -> Iterator[str]:
    """Yield the results of the variants that were trained with the paper's settings, if any."""
    rows = []
    for file in sorted(folder.glob("variants/compressor_*.json")):
        result = read_json(file)
        data = result["data"]
        training = result["params"]["compressor"]["training"]
        epochs = training["steps"] * training["batch_size"] / data["training_crops"]
        tested_on = f"{len(data['test'])} of {data['test_size']} px"
        for budget in BUDGETS:
            digits = result["params"][f"collage_budgets.{budget}"]["digits"]
            wrapped = fmean(result["by_crop"]["test"][budget]["wrapped_psnr"])
            setting = [f"{data['training_crops']:,}", f"{epochs:.3g}", tested_on, budget, digits]
            rows.append([*setting, *_rate_and_psnr(result[budget]), f"{wrapped:.2f}"])
    if not rows:
        return
    yield "### The compressor with the paper's crops, epochs and ε"
    yield (
        "The paper's text trains on 80,000 crops, and its appendix on 8,000. The wrapped PSNR is "
        "what the authors' code would compute, and is no measure of quality."
    )
    header = [
        "Training crops",
        "Epochs",
        "Test crops",
        "Budget",
        "ε",
        "bpp",
        "PSNR",
        "Wrapped PSNR",
    ]
    yield table(header, rows)


def _coin_convergence(folder: Path) -> Iterator[str]:
    coin = read_json(folder / "trials/coin.json")
    yield "### Has COIN converged?"
    yield (
        f"COIN was trained on the central {coin['side']} px of some test crops, each time from "
        "the start and for more steps."
    )
    rows = []
    for budget, curves in coin["curves"].items():
        for number, curve in curves.items():
            steps = f"{curve['steps'][0]:,} to {curve['steps'][-1]:,}"
            psnrs = ", ".join(f"{psnr:.2f}" for psnr in curve["psnr"])
            flat = "yes" if is_flat(curve["psnr"]) else "no"
            rows.append([budget, number, steps, psnrs, flat])
    yield table(["Budget", "Crop", "Steps", "PSNR after each training", "Flat"], rows)


def _changes(folder: Path) -> Iterator[str]:
    """Yield the section on the steps from the paper's compressor to the tuned one."""
    trial = read_trial(folder, "tuned")
    if "0" not in trial["scenes_low"]:
        return  # the simpler designs are trained only with seed number 0
    yield "### What each change to the compressor brings"
    yield (
        "Each row adds one change to the row above it, and the last row is the tuned compressor. "
        "All results are from the first seed."
    )
    original = read_json(folder / "compression.json")["collage"]

    first_row = ["The paper's compressor"]
    for result in original.values():
        first_row += _rate_and_psnr(result)
    rows = [first_row]
    for suffix, label in CHANGES.items():
        row = [label]
        for budget in original:
            arm = trial[f"scenes_{budget}{suffix}"]
            first_seed = {metric: fmean(values) for metric, values in arm["0"].items()}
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
        "rate is not timed. A method whose results came from another machine is left out."
    )

    timing = read_json(folder / "timing.json")
    rows = []
    for method, by_budget in timing.items():
        row = [METHODS[method]]
        for times in by_budget.values():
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
        time_cells = [f"{seconds:.3g}" for seconds in times]
        rows.append([f"{side} px", *time_cells, f"{result['ratio']:.0f}×"])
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
