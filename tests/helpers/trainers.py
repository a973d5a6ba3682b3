"""Each of the project's trainers at a tiny size.

A trainer here takes a schedule and a run, and returns what it has learned as one vector.
"""

import numpy as np
import skimage.data
import torch
from PIL import Image
from torch.nn.utils import parameters_to_vector

from collage.art.fit import fit_hypernetwork
from collage.baselines.coin import HEADER, Coin
from collage.codec.model.model_file import Architecture
from collage.codec.network.samples import Crops
from collage.codec.network.saving import build
from collage.codec.network.training import train_codec, train_magnifier
from collage.compressor import Compressor
from collage.compressor.training import train_compressor
from collage.compressor.tuned.network.training import Design, fit_code, train_attention
from collage.generative import VAE
from collage.generative.network.training import train_vae
from stages.params import load
from tests.helpers import ROOT
from tests.helpers.digits import fake_digits

PARAMS = load(ROOT / "tests/stored/0.1.0/params.yaml")
PIXELS = torch.from_numpy(skimage.data.astronaut()[60:220, 150:310])


def small_compressor():
    settings = PARAMS.compressor.model_dump(exclude={"unrolled_steps", "code_penalty", "training"})
    settings["rotations"] = True
    return Compressor(tile_size=40, learned_domains=2, digits=3, **settings)


def compressor(schedule, run):
    torch.manual_seed(0)
    model = small_compressor()
    crops = torch.stack(PIXELS[:40].split(40, dim=1))
    train_compressor(model, crops, 2, 1e-4, schedule, run)
    return parameters_to_vector(model.parameters())


def attention(schedule, run):
    torch.manual_seed(0)
    crops = PIXELS.reshape(-1, 8, 8, 3)[:60]
    code = fit_code(crops, 3.0, Design(8, 1, 3, True))
    model, _ = train_attention(code, 2, crops, schedule, run)
    return parameters_to_vector(model.parameters())


def codec(schedule, run):
    torch.manual_seed(0)
    model, _ = build(Architecture(8, 4, 4))
    crops = Crops([PIXELS.permute(2, 0, 1)])
    train_codec(model, crops, 64, schedule, run, bfloat16=False)
    return parameters_to_vector(model.parameters())


def magnifier(schedule, run):
    torch.manual_seed(0)
    model, learner = build(Architecture(8, 4, 4, 4))
    crops = Crops([PIXELS.permute(2, 0, 1)])
    train_magnifier(learner, model.eval(), crops, 64, schedule, run, bfloat16=False)
    return parameters_to_vector(learner.parameters())


def vae(name):
    def trainer(schedule, run):
        torch.manual_seed(0)
        model = VAE(**getattr(PARAMS, name).model_dump())
        train_vae(model, torch.from_numpy(fake_digits(9)), 1.0, 0.1, schedule, run)
        return parameters_to_vector(model.parameters())

    return trainer


def coin(schedule, run):
    data = Coin(8, 2, schedule, run).encode(Image.fromarray(PIXELS[:20, :20].numpy()))
    weights = np.frombuffer(data[HEADER.size :], "<f2")
    return torch.from_numpy(weights.astype(np.float32))


def fractalizer(schedule, run):
    image = PIXELS[:16, :16].permute(2, 0, 1) / 255
    mixer = {"width": 8, "blocks": 1, "kernel": 3}
    return fit_hypernetwork(image, 4, mixer, schedule, run).weights.flatten()


TRAINERS = {
    "compressor": compressor,
    "attention": attention,
    "codec": codec,
    "magnifier": magnifier,
    "collage_vae": vae("collage_vae"),
    "vdvae": vae("vdvae"),
    "collage_vae_tuned": vae("collage_vae_tuned"),
    "coin": coin,
    "fractalizer": fractalizer,
}
