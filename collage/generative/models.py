"""The VDVAE and the Collage VAE: one hierarchy, and two ways from its state to the pixels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.generative.heads import CollageLogits, PixelLogits
from collage.generative.hierarchy import BottomUp, Level, Randn, TopDown
from collage.support.checks import check_scale
from collage.support.devices import own_random_numbers
from collage.support.errors import CollageError
from collage.support.files import PathLike
from collage.support.weights import load_model, save_model

KIND = "vae"  # in model files
SHIPPED = Path(__file__).parent.parent / "models" / "vae" / "digits.safetensors"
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
    """A hierarchical variational autoencoder of binary images: a Collage VAE or a VDVAE.

        bottom_up                     top_down
        coarse features ── posterior ─► latents ◄─ prior
               ▲                           ▼
        fine features ──── posterior ─► latents ◄─ prior
               ▲                           ▼
             digit                       state
                                           ▼
               head:  a linear layer (VDVAE), or a collage's fixed point (Collage VAE)
                                           ▼
                                    Bernoulli logits

    Args:
        levels: The fields of each `hierarchy.Level`, from fine to coarse.
        collage: The arguments of `heads.CollageLogits` for a Collage VAE, or None for a VDVAE.
        side: The side of the images.
    """

    def __init__(
        self,
        levels: Sequence[Mapping[str, int]],
        collage: Mapping[str, Any] | None = None,
        side: int = 28,
    ) -> None:
        super().__init__()
        self.config = {"levels": levels, "collage": collage, "side": side}
        hierarchy = [Level(**level) for level in levels]
        self.bottom_up = BottomUp(hierarchy, side)
        self.top_down = TopDown(hierarchy)
        self.head: CollageLogits | PixelLogits
        if collage:
            self.head = CollageLogits(self.top_down.last, side, **collage)
        else:
            self.head = PixelLogits(self.top_down.last, side)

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
            digits: Shape (batch, 1, side, side), in {0, 1}.
            draws: The number of draws for each digit. The encoder runs only once.
            randn: The source of the noise.

        Returns:
            Terms of shape (draws × batch,), which hold the whole batch once for each draw.
        """
        encoded = self.bottom_up(digits)
        if draws > 1:
            digits = digits.repeat(draws, 1, 1, 1)
            encoded = {
                size: features.repeat(draws, 1, 1, 1)
                for size, features in encoded.items()
                if size <= self.top_down.last.size  # finer levels have no latents
            }

        draw = self.top_down(len(digits), encoded, randn=randn)
        logits = self.head(draw.state)
        pixel_costs = F.binary_cross_entropy_with_logits(logits, digits, reduction="none")
        distortion = pixel_costs.sum((1, 2, 3))
        return Terms(draw.kl, distortion, log_weight=-distortion.detach() - draw.log_ratio)

    def infer(self, digits: Tensor) -> Tensor:
        """Return the state that the head is given, after one draw from the posterior."""
        return self.top_down(len(digits), self.bottom_up(digits)).state

    @torch.no_grad()
    def reconstruct(self, digits: Tensor) -> Tensor:
        """Return the Bernoulli means, shaped like `digits`, of one draw from the posterior."""
        return self.head.probabilities(self.infer(digits), scale=1)

    @torch.no_grad()
    def sample(self, count: int, scale: int = 1, temperature: float = 1.0, seed: int = 0) -> Tensor:
        """Draw new images from the prior.

        Args:
            count: The number of images, from 1 to 10,000.
            scale: The magnification, from 1 to 128. A VDVAE's images are enlarged bicubically.
            temperature: A factor on the prior's standard deviation, from 0 to 10.
            seed: A seed gives the same images at every scale.

        Returns:
            Bernoulli means in 0..1, of shape (count, 1, side × scale, side × scale).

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
        return torch.cat([self.head.probabilities(state[None], scale) for state in states])
