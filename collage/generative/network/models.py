"""The VDVAE and the Collage VAE: one hierarchy, and two ways from its state to the pixels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from collage.generative.network.heads import CollageLogits, PixelLogits, enlarge_bicubically
from collage.generative.network.hierarchy import BottomUp, Level, Randn, TopDown
from collage.generative.network.likelihoods import LikelihoodName, build_likelihood
from collage.support.checks import check_scale
from collage.support.devices import own_random_numbers
from collage.support.errors import CollageError
from collage.support.files import PathLike
from collage.support.weights import load_model, save_model

KIND = "vae"  # in model files
SHIPPED = Path(__file__).parents[2] / "models" / "vae" / "digits.safetensors"
MAX_SCALE = 128
MAX_COUNT = 10_000
MAX_TEMPERATURE = 10
MAX_SEED = 2**63 - 1


class Terms(NamedTuple):
    """The costs of one draw z from the posterior, each of shape (batch,), in nats.

    Attributes:
        rate: KL(q(z | x) ‖ p(z)).
        distortion: −log p(x | z).
        log_weight: log p(x, z) − log q(z | x), for importance sampling. It has no gradient.
    """

    rate: Tensor
    distortion: Tensor
    log_weight: Tensor


class VAE(nn.Module):
    """A hierarchical variational autoencoder of square images: a Collage VAE or a VDVAE.

        bottom_up                     top_down
        coarse features ── posterior ─► latents ◄─ prior
               ▲                           ▼
        fine features ──── posterior ─► latents ◄─ prior
               ▲                           ▼
             image                       state
                                           ▼
               head:  a linear layer (VDVAE), or a collage's fixed point (Collage VAE)
                                           ▼
                              the likelihood's parameters

    Args:
        levels: The fields of each `hierarchy.Level`, from fine to coarse.
        collage: The arguments of `heads.CollageLogits` for a Collage VAE, or None for a VDVAE.
        side: The side of the images.
        channels: 1 for grey images, or 3 for colour.
        likelihood: "bernoulli" for binary images, or "logistic" for those of 8 bits.
    """

    def __init__(
        self,
        levels: Sequence[Mapping[str, int]],
        collage: Mapping[str, Any] | None = None,
        side: int = 28,
        channels: int = 1,
        likelihood: LikelihoodName = "bernoulli",
    ) -> None:
        super().__init__()
        self.config: dict[str, Any] = {"levels": levels, "collage": collage, "side": side}
        # A model of digits does not store these two keys, so that earlier releases can read it.
        is_for_digits = channels == 1 and likelihood == "bernoulli"
        if not is_for_digits:
            self.config |= {"channels": channels, "likelihood": likelihood}
        self.side = side
        self.likelihood = build_likelihood(likelihood, channels)
        planes = channels * self.likelihood.outputs_per_channel

        hierarchy = [Level(**level) for level in levels]
        self.bottom_up = BottomUp(hierarchy, side, channels)
        self.top_down = TopDown(hierarchy)
        self.head: CollageLogits | PixelLogits
        if collage:
            self.head = CollageLogits(self.top_down.last, side, **collage, planes=planes)
        else:
            self.head = PixelLogits(self.top_down.last, side, planes)

    @classmethod
    def load(cls, path: PathLike | None = None) -> "VAE":
        """Read a model file. The model is on the CPU, frozen and in evaluation mode.

        Args:
            path: The file. By default, the tuned Collage VAE that ships with the package.

        Raises:
            CollageError: If the file cannot be read, or does not hold a VAE.
        """
        return load_model(SHIPPED if path is None else path, KIND, cls)

    def save(self, path: PathLike) -> None:
        """Write a model file, which `load` reads."""
        save_model(path, KIND, self.config, self.state_dict())

    def forward(self, digits: Tensor, draws: int = 1, *, randn: Randn = torch.randn) -> Terms:
        """Draw from the posterior, and compute the terms of the ELBO.

        Args:
            digits: Images of shape (batch, channel, side, side). Their values are 0 and 1, or
                multiples of 1/255 for the logistic likelihood.
            draws: The number of draws for each digit. The encoder runs only once.
            randn: The source of the noise.

        Returns:
            Terms of shape (draws × batch,), which hold the whole batch once for each draw.
        """
        encoded = self._encode(digits)
        if draws > 1:
            digits = digits.repeat(draws, 1, 1, 1)
            encoded = {
                size: features.repeat(draws, 1, 1, 1)
                for size, features in encoded.items()
                if size <= self.top_down.last.size  # finer levels have no latents
            }

        draw = self.top_down(len(digits), encoded, randn=randn)
        pixel_costs = self.likelihood.cost(self.head(draw.state), digits)
        distortion = pixel_costs.sum((1, 2, 3))
        return Terms(draw.kl, distortion, log_weight=-distortion.detach() - draw.log_ratio)

    def infer(self, digits: Tensor) -> Tensor:
        """Return the state that the head is given, after one draw from the posterior."""
        return self.top_down(len(digits), self._encode(digits)).state

    def render(self, state: Tensor, scale: int = 1) -> Tensor:
        """Return the mean image of a state, in 0..1. A VDVAE's is enlarged bicubically."""
        if isinstance(self.head, CollageLogits):
            return self.likelihood.mean(self.head(state, scale))
        return enlarge_bicubically(self.likelihood.mean(self.head(state)), scale)

    @torch.no_grad()
    def reconstruct(self, digits: Tensor) -> Tensor:
        """Return the pixels' means, shaped like `digits`, of one draw from the posterior."""
        return self.render(self.infer(digits))

    @torch.no_grad()
    def sample(self, count: int, scale: int = 1, temperature: float = 1.0, seed: int = 0) -> Tensor:
        """Draw new images from the prior.

        Args:
            count: The number of images, from 1 to 10,000.
            scale: The magnification, from 1 to 128. A VDVAE's images are enlarged bicubically.
            temperature: A factor on the prior's standard deviation, from 0 to 10.
            seed: A seed gives the same images at every scale.

        Returns:
            The pixels' means in 0..1, of shape (count, channel, side × scale, side × scale).

        Raises:
            CollageError: If an argument is out of range.
        """
        if check_scale(scale) > MAX_SCALE:
            raise CollageError(f"scale must be at most {MAX_SCALE}, not {scale}")
        if not 1 <= count <= MAX_COUNT:
            raise CollageError(f"count must be from 1 to {MAX_COUNT:,}, not {count}")
        if not 0 <= temperature <= MAX_TEMPERATURE:
            raise CollageError(
                f"temperature must be from 0 to {MAX_TEMPERATURE}, not {temperature}"
            )
        if not 0 <= seed <= MAX_SEED:
            raise CollageError(f"seed must be from 0 to {MAX_SEED}, not {seed}")

        with own_random_numbers(self.head.out.weight.device):
            torch.manual_seed(seed)
            states = self.top_down(count, temperature=temperature).state
        # One at a time, because a magnified decode holds every domain at full size.
        return torch.cat([self.render(state[None], scale) for state in states])

    def _encode(self, images: Tensor) -> dict[int, Tensor]:
        return self.bottom_up(self.likelihood.encoder_input(images))
