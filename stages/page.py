"""Write a reports folder's README.md from the figures and pictures that it holds."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from collage.files import read_json, write_text
from stages import paths
from stages.labels import METHODS, MODELS
from stages.runner import Job, stage


def plain(text: str) -> str:
    """Users' words, with nothing in them that Markdown or HTML would act on."""
    return re.sub(r"([\\`*_\[\]<>|&#!~$])", r"\\\1", " ".join(text.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def pictures(folder: Path, captions: dict[str, str]) -> Iterator[str]:
    return (f"{caption}:\n\n![{caption}]({name})" for name, caption in captions.items() if (folder / name).exists())


def compression(folder: Path) -> Iterator[str]:
    about, scores = read_json(folder / "compression/about.json"), read_json(folder / "compression.json")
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
            [label, *(format(row[key], form) for row in scores[method].values() for key, form in formats.items())]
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
        },
    )
    yield "### Time"
    yield (
        f"Seconds per image on {about['cores']} cores. Training is spread over the {about['crops']} crops; "
        "COIN's encoding is itself a training. The search for a setting that meets the rate is not timed."
    )
    timing, keys = read_json(folder / "timing.json"), ("encode_s", "encode_with_training_s", "decode_s")
    yield table(
        ["Method", "Low: encode", "with training", "decode", "Medium: encode", "with training", "decode"],
        (
            [label, *(f"{row[key]:.3f}" if key in row else "–" for row in timing[method].values() for key in keys)]
            for method, label in METHODS.items()
        ),
    )
    yield from pictures(
        folder, {"compression/wall_clock.png": "Wall-clock time", "compression/speed_up.png": "Speed-up"}
    )
    yield "Encoding a mosaic of the crops at the medium budget, both methods in one process:"
    yield table(
        ["Side", "Neural Collage (s)", "PIFS, augmented (s)", "Ratio"],
        (
            [f"{size} px", f"{row['collage_s']:.4f}", f"{row['pifs_augmented_s']:.3f}", f"{row['ratio']:.0f}×"]
            for size, row in read_json(folder / "speedup.json").items()
        ),
    )
    yield "### The compressor's bits"
    yield (
        "As in the paper's appendix, the rates before Bytes are bits per colour sample. The total is "
        "K(N+V)·bpp_a + K·bpp_b + V·bpp_u. The files hold no learned domains, but a header and whole tiles."
    )
    yield table(
        ["Budget", "K", "N", "V", "ε", "bpp_a", "bpp_b", "bpp_u", "Total", "Measured", "Bytes", "Bits per pixel"],
        (
            [budget, *(f"{value:,}" if isinstance(value, int) else f"{value:.3g}" for value in row.values())]
            for budget, row in read_json(folder / "accounting.json").items()
        ),
    )


def generation(folder: Path) -> Iterator[str]:
    about, scores = read_json(folder / "generation/about.json"), read_json(folder / "generation.json")
    yield "## Generation"
    yield (
        f"Data: {about['data']}, {about['train']:,} to train on and {about['test']:,} to test. Figures are nats per "
        f"test image; the NLL is an upper bound from {about['nll_samples']} importance samples."
    )
    yield table(
        ["Model", "β", "Rate", "Distortion", "Negative ELBO", "NLL"],
        (
            [MODELS[model], beta, *(f"{value:.2f}" for value in row.values())]
            for model, sweep in scores.items()
            for beta, row in sweep.items()
        ),
    )
    yield table(
        ["Model", "Weights", "Training steps", "Digits a step", "β in the pictures"],
        (
            [MODELS[model], f"{row['weights']:,}", f"{row['steps']:,}", row["batch_size"], row["pictured_beta"]]
            for model, row in about["models"].items()
        ),
    )
    if len(scores["vdvae"]) > 1:
        spread = read_json(folder / "generation/sensitivity.json")
        smaller = sum(spread["collage_vae"][key] < value for key, value in spread["vdvae"].items())
        yield "### Sensitivity to β"
        yield "The paper finds the Collage VAE less sensitive to β. The spread of each figure over the sweep, in nats:"
        yield table(
            ["Model", "Rate", "Distortion", "Negative ELBO"],
            ([MODELS[model], *(f"{value:.2f}" for value in row.values())] for model, row in spread.items()),
        )
        verdict = {0: "does not hold", 3: "holds"}.get(smaller, "holds only in part")
        yield f"The Collage VAE has the smaller spread in {smaller} of the 3, so here the claim {verdict}."
    yield "### Pictures"
    yield from pictures(
        folder,
        {
            "generation/rate_distortion.png": "The sweep",
            "generation/reconstructions.png": "Reconstructions",
            "generation/samples.png": "Samples",
            "generation/samples_40x.png": "One 40× sample of each at its full 1120 px",
        },
    )


def art(folder: Path) -> Iterator[str]:
    yield "## Fractal art"
    yield "PSNR of each fractalizer's fixed point against its image:"
    yield table(
        ["Image", "Hypernetwork (dB)", "Closed form (dB)"],
        (
            [image, f"{row['hypernetwork']:.2f}", f"{row['closed_form']:.2f}"]
            for image, row in read_json(folder / "fractalizer.json").items()
        ),
    )
    yield from pictures(
        folder,
        {
            "fractalizer/digit.png": "The digit",
            "fractalizer/photo.png": "The photo",
            "gallery/digit_insets.png": "Ever deeper into the digit",
            "gallery/fractal.jpg": "A photo with the defaults of `collage fractalize`, and a part of it",
            "gallery/zoom.webp": "A zoom without end",
            "texturizer/texturized.jpg": "The texturizer",
        },
    )


def write_page(folder: Path) -> Path:
    blocks = ["# Results", "Generated by the pipeline; edits are overwritten."]
    for figures, section in (
        ("compression.json", compression),
        ("generation.json", generation),
        ("fractalizer.json", art),
    ):
        if (folder / figures).exists():
            blocks += section(folder)
    write_text(folder / "README.md", "\n\n".join(blocks) + "\n")
    return folder / "README.md"


@stage()
def main(job: Job) -> None:
    write_page(paths.REPORTS)


if __name__ == "__main__":
    main()
