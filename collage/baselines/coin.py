"""COIN (Dupont et al., 2021): a sine network fitted to one image, whose float16 weights are the code."""

import struct
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from torch import Tensor, nn

from collage.arrays.bits import Reader
from collage.arrays.tensors import to_image, to_tensor
from collage.support.errors import CollageError
from collage.training import Run, Schedule, Share, train

HEADER = struct.Struct("<IIBH")  # width, height, hidden layers, their width
OMEGA = 30.0


class Siren(nn.Module):
    """From coordinates (pixel, 2) in −1..1 to colours (pixel, 3) in 0..1."""

    def __init__(self, layers: int, width: int) -> None:
        super().__init__()
        sizes = list(pairwise([2, *[width] * layers, 3]))
        bounds = [1 / 2] + [(6 / width) ** 0.5 / OMEGA] * layers
        self.layers = nn.ModuleList(nn.Linear(*size) for size in sizes)
        for layer, bound in zip(self.layers, bounds, strict=True):
            for weight in layer.parameters():
                nn.init.uniform_(weight, -bound, bound)

    def forward(self, values: Tensor) -> Tensor:
        *hidden, last = self.layers
        for layer in hidden:
            values = torch.sin(OMEGA * layer(values))
        return last(values) + 0.5


def weight_count(layers: int, width: int) -> int:
    return 3 * width + (layers - 1) * width * (width + 1) + 3 * (width + 1)


def coordinates(width: int, height: int) -> Tensor:
    return torch.cartesian_prod(torch.linspace(-1, 1, height), torch.linspace(-1, 1, width))


@dataclass(frozen=True)
class Coin:
    """The network is as wide as `bpp` allows. The schedule's batch is pixels."""

    bpp: float
    layers: int
    schedule: Schedule
    run: Run = field(default_factory=Run)

    def encode(self, image: Image.Image) -> bytes:
        return self.fit(image)[0]

    def fit(self, image: Image.Image) -> tuple[bytes, float]:
        """The code, and the seconds that its training took, those before an interruption included."""
        budget = self.bpp * image.width * image.height / 16
        width = min(
            range(1, 2**16), key=lambda width: abs(weight_count(self.layers, width) - budget)
        )
        torch.manual_seed(self.run.seed)
        network, batch = (
            Siren(self.layers, width),
            min(self.schedule.batch_size, image.width * image.height),
        )
        points = coordinates(*image.size).to(self.run.device)
        colours = to_tensor(image.convert("RGB"))[0].flatten(1).T.contiguous().to(self.run.device)

        def objective(step: int, share: Share) -> dict[str, Tensor]:
            whole = batch == len(points)
            chosen = (
                share.rows
                if whole
                else share(torch.randint(len(points), (batch,), device=points.device))
            )
            error = F.mse_loss(network(points[chosen]), colours[chosen])
            return {"loss": error, "psnr": -10 * torch.log10(error + 1e-12)}

        # Half precision cannot tell neighbouring coordinates apart.
        seconds = train(
            network, objective, replace(self.schedule, batch_size=batch), self.run, bfloat16=()
        )
        weights = nn.utils.parameters_to_vector(network.parameters()).detach().cpu().half()
        if not weights.isfinite().all():
            raise CollageError(
                f"{self.run.name} diverged, to weights beyond float16: lower its learning_rate"
            )
        return HEADER.pack(*image.size, self.layers, width) + weights.numpy().astype(
            "<f2"
        ).tobytes(), seconds

    @torch.no_grad()
    def decode(self, data: bytes) -> Image.Image:
        reader = Reader(data, "the COIN code")
        width, height, *shape = reader.fields(HEADER)
        weights = torch.from_numpy(reader.array(weight_count(*shape), "<f2").astype(np.float32))
        reader.finish()
        network = Siren(*shape)
        nn.utils.vector_to_parameters(weights, network.parameters())
        network.to(self.run.device)
        colours = torch.cat(
            [
                network(points)
                for points in coordinates(width, height).to(self.run.device).split(8192)
            ]
        )
        return to_image(colours.T.reshape(3, height, width))
