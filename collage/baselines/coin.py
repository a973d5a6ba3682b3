"""COIN (Dupont et al., 2021): fit a sine network to one image, and store its weights as float16."""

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
from collage.training.compiling import compiled

HEADER = struct.Struct("<IIBH")  # image width, image height, hidden layers, hidden width
MAX_HIDDEN_WIDTH = 2**16 - 1  # the most that the header can store
BITS_PER_WEIGHT = 16
COORDINATES = 2  # the network's inputs, y and x
CHANNELS = 3  # its outputs
OMEGA = 30.0  # SIREN's frequency factor, ω₀
PIXELS_AT_ONCE = 8192  # the batch size of decoding


class Siren(nn.Module):
    """A multilayer perceptron with sine activations, which maps a position to a colour.

    Args:
        layers: The number of hidden layers.
        width: The number of units in each hidden layer.
    """

    def __init__(self, layers: int, width: int) -> None:
        super().__init__()
        features = [COORDINATES] + [width] * layers + [CHANNELS]
        self.layers = nn.ModuleList(
            nn.Linear(inputs, outputs) for inputs, outputs in pairwise(features)
        )
        # SIREN's initialisation, which treats the first layer differently.
        for index, layer in enumerate(self.layers):
            if index == 0:
                bound = 1 / COORDINATES
            else:
                bound = (6 / width) ** 0.5 / OMEGA
            for parameter in layer.parameters():
                nn.init.uniform_(parameter, -bound, bound)

    def forward(self, positions: Tensor) -> Tensor:
        """Map positions of shape (pixel, 2) in −1..1 to colours of shape (pixel, 3) in 0..1."""
        *hidden_layers, output_layer = self.layers
        values = positions
        for layer in hidden_layers:
            values = torch.sin(OMEGA * layer(values))
        return output_layer(values) + 0.5


def weight_count(layers: int, width: int) -> int:
    """Count the weights and biases of `Siren(layers, width)`."""
    # Each unit has a weight for each of its inputs, and one bias.
    first = (COORDINATES + 1) * width
    middle = (layers - 1) * (width + 1) * width
    last = (width + 1) * CHANNELS
    return first + middle + last


def coordinates(width: int, height: int) -> Tensor:
    """Return the (y, x) of every pixel in row-major order: shape (pixel, 2), in −1..1."""
    return torch.cartesian_prod(torch.linspace(-1, 1, height), torch.linspace(-1, 1, width))


@dataclass(frozen=True)
class Coin:
    """Compresses an image by training a network on it.

    Attributes:
        bpp: The target rate in bits per pixel, which sets the width of the network.
        layers: The number of hidden layers.
        schedule: How to train. Its batch size counts pixels.
        run: The seed, device and checkpoints of the training.
    """

    bpp: float
    layers: int
    schedule: Schedule
    run: Run = field(default_factory=Run)

    def encode(self, image: Image.Image) -> bytes:
        """Train a network on the image, and return the header followed by its weights."""
        data, _ = self.fit(image)
        return data

    def fit(self, image: Image.Image) -> tuple[bytes, float]:
        """Encode an image, and report how long that took.

        Returns:
            The code, and the seconds of training, including those before any interruption.

        Raises:
            CollageError: If the training diverged.
        """
        hidden_width = self._hidden_width(image)
        torch.manual_seed(self.run.seed)
        network = Siren(self.layers, hidden_width)
        seconds = self._train(network, image)

        weights = nn.utils.parameters_to_vector(network.parameters()).detach().cpu().half()
        if not weights.isfinite().all():
            raise CollageError(
                f"{self.run.name} diverged, and its weights do not fit in float16: "
                "lower its learning_rate"
            )
        header = HEADER.pack(image.width, image.height, self.layers, hidden_width)
        return header + weights.numpy().astype("<f2").tobytes(), seconds

    @torch.no_grad()
    def decode(self, data: bytes) -> Image.Image:
        """Evaluate the stored network at every pixel, and return the RGB image."""
        reader = Reader(data, "the COIN code")
        width, height, layers, hidden_width = reader.fields(HEADER)
        weights = reader.array(weight_count(layers, hidden_width), "<f2").astype(np.float32)
        reader.finish()

        network = Siren(layers, hidden_width)
        nn.utils.vector_to_parameters(torch.from_numpy(weights), network.parameters())
        network.to(self.run.device)
        positions = coordinates(width, height).to(self.run.device)
        colours = torch.cat([network(batch) for batch in positions.split(PIXELS_AT_ONCE)])
        return to_image(colours.T.reshape(CHANNELS, height, width))

    def _hidden_width(self, image: Image.Image) -> int:
        """Choose the width of network whose code comes nearest to the target rate."""
        target = self.bpp * image.width * image.height / BITS_PER_WEIGHT
        widths = range(1, MAX_HIDDEN_WIDTH + 1)
        return min(widths, key=lambda width: abs(weight_count(self.layers, width) - target))

    def _train(self, network: Siren, image: Image.Image) -> float:
        """Fit the network to the image, and return the seconds that it took."""
        device = self.run.device
        positions = coordinates(image.width, image.height).to(device)
        planes = to_tensor(image.convert("RGB"))[0]
        colours = planes.flatten(1).T.contiguous().to(device)
        pixel_count = len(positions)
        batch_size = min(self.schedule.batch_size, pixel_count)
        predict = compiled(network) if self.schedule.compile else network

        def objective(step: int, share: Share) -> dict[str, Tensor]:
            chosen: slice | Tensor
            if batch_size == pixel_count:
                chosen = share.rows
            else:
                chosen = share(torch.randint(pixel_count, (batch_size,), device=device))
            error = F.mse_loss(predict(positions[chosen]), colours[chosen])
            return {"loss": error, "psnr": -10 * torch.log10(error + 1e-12)}

        schedule = replace(self.schedule, batch_size=batch_size)
        # bfloat16 is off on every device, since it cannot tell neighbouring positions apart.
        return train(network, objective, schedule, self.run, bfloat16=())
