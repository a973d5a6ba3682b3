"""Score the shipped VAE on MNIST's test digits, and print what results/shipped-vae.json holds.

Run it as `python docs/score_vae.py FOLDER`, where the folder has MNIST's IDX files.
"""

import json
import sys
from pathlib import Path

import torch

from collage.datasets import mnist
from collage.generative import VAE
from collage.generative.evaluation import evaluate

SAMPLES = 100
SEED = 0


def main(folder: Path) -> None:
    pixels = torch.from_numpy(mnist.read_folder(folder).test)
    digits = mnist.binarize(pixels, torch.Generator().manual_seed(SEED))
    model = VAE.load()
    torch.manual_seed(SEED)
    scores = evaluate(model, digits, SAMPLES)
    nats = {name: round(value, 2) for name, value in scores.items()}
    print(json.dumps({"digits": len(digits), "samples": SAMPLES, **nats}, indent=2))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
