"""This study's part of the report's page."""

from collections.abc import Iterator
from pathlib import Path

from collage.support.files import read_json
from stages.report.labels import METHODS
from stages.report.markdown import pictures, plain, table
from stages.report.verdicts import read_trial

CHANGES = {
    "_colour": "Orthonormal domains in colour, and a codebook for each weight",
    "_widths": "A bit width for each weight",
    "_without": "The quadtree",
    "": "Self-reference by attention",
}


def compression(folder: Path) -> Iterator[str]:
    about, scores = (
        read_json(folder / "compression/about.json"),
        read_json(folder / "compression.json"),
    )
    coin = about["coin"]
    yield "## Compression"
    yield (
        f"Data: {plain(about['data'])}. Training used {about['training_images']} images; figures are means over "
        f"{about['crops']} crops of {about['crop_size']} px from other scenes. bpp is 8 × file bytes / pixels, and "
        f"PSNR is over 8-bit RGB. COIN took {coin['steps']:,} steps of {coin['pixel_batch']:,} pixels for each image; "
        "its authors take 50,000 steps of the whole image."
    )
    formats = {"bpp": ".3f", "psnr": ".2f", "ssim": ".3f"}
    yield table(
        ["Method", "Low: bpp", "PSNR", "SSIM", "Medium: bpp", "PSNR", "SSIM"],
        (
            [
                label,
                *(
                    format(row[key], form)
                    for row in scores[method].values()
                    for key, form in formats.items()
                ),
            ]
            for method, label in METHODS.items()
        ),
    )
    yield from pictures(
        folder,
        {
            "compression/rate_distortion.png": "Rate against distortion",
            "compression/crops.png": "The middle of one held-out crop",
            "collage/domains.png": "The compressor's learned domains",
            "collage/convergence.png": "One code, iterated from three starts",
            "collage/partition.png": "The tuned compressor's ranges",
        },
    )
    yield "### What each change to the compressor brings"
    yield "Each row is of the first seed, and keeps the changes above it."
    tuned = read_trial(folder, "tuned")
    steps = {
        "The paper's": list(scores["collage"].values()),
        **{
            label: [
                {key: values[0] for key, values in tuned[f"scenes_{budget}{arm}"].items()}
                for budget in scores["collage"]
            ]
            for arm, label in CHANGES.items()
        },
    }
    yield table(
        ["Compressor", "Low: bpp", "PSNR", "Medium: bpp", "PSNR"],
        (
            [label, *(format(row[key], formats[key]) for row in rows for key in ("bpp", "psnr"))]
            for label, rows in steps.items()
        ),
    )
    yield "### Time"
    yield (
        f"Seconds per image on {about['cores']} cores. Training is spread over the {about['crops']} crops; "
        "COIN's encoding is itself a training. The search for a setting that meets the rate is not timed."
    )
    timing, keys = (
        read_json(folder / "timing.json"),
        ("encode_s", "encode_with_training_s", "decode_s"),
    )
    yield table(
        [
            "Method",
            "Low: encode",
            "with training",
            "decode",
            "Medium: encode",
            "with training",
            "decode",
        ],
        (
            [
                label,
                *(
                    f"{row[key]:.3f}" if key in row else "–"
                    for row in timing[method].values()
                    for key in keys
                ),
            ]
            for method, label in METHODS.items()
        ),
    )
    yield from pictures(
        folder,
        {"compression/wall_clock.png": "Wall-clock time", "compression/speed_up.png": "Speed-up"},
    )
    yield "Encoding a mosaic of the crops at the medium budget, all methods in one process:"
    yield table(
        ["Side", "Neural Collage (s)", "Tuned (s)", "PIFS, augmented (s)", "PIFS ÷ Neural Collage"],
        (
            [
                f"{size} px",
                *(
                    f"{row[f'{name}_s']:.3g}"
                    for name in ("collage", "collage_tuned", "pifs_augmented")
                ),
                f"{row['ratio']:.0f}×",
            ]
            for size, row in read_json(folder / "speedup.json").items()
        ),
    )
    yield "### The compressor's bits"
    yield (
        "As in the paper's appendix, the rates before Bytes are bits per colour sample. The total is "
        "K(N+V)·bpp_a + K·bpp_b + V·bpp_u. The files hold no learned domains, but a header and whole tiles."
    )
    yield table(
        [
            "Budget",
            "K",
            "N",
            "V",
            "ε",
            "bpp_a",
            "bpp_b",
            "bpp_u",
            "Total",
            "Measured",
            "Bytes",
            "Bits per pixel",
        ],
        (
            [
                budget,
                *(
                    f"{value:,}" if isinstance(value, int) else f"{value:.3g}"
                    for value in row.values()
                ),
            ]
            for budget, row in read_json(folder / "accounting.json").items()
        ),
    )
