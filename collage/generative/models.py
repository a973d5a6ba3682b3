"""The VDVAE and the Collage VAE: one hierarchy, two ways from its state to Bernoulli logits."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.generative.hierarchy import BottomUp, Level, Randn, TopDown
from collage.operator import CellDomains, Collage, ConstantTerm, LearnedDomains, Ranges, premultiply
from collage.support.checks import check_scale
from collage.support.devices import own_random_numbers
from collage.support.errors import CollageError
from collage.support.files import PathLike
from collage.support.weights import load_model, save_model

SHIPPED = Path(__file__).parent.parent / "models" / "vae" / "digits.safetensors"
OFFSET_GAIN = 20.0  # tanh bounds an offset by 1, and a sure pixel needs a far larger logit
TOLERANCE = 1e-3
MAX_SCALE = 128
MAX_COUNT = 10_000


class Terms(NamedTuple):
    """One draw from the posterior; each is (batch,), in nats. log_weight is log p(x, z) − log q(z | x)."""

    rate: Tensor
    distortion: Tensor
    log_weight: Tensor


class PixelHead(nn.Module):
    """The VDVAE's output layer. It has no notion of scale, so it enlarges bicubically."""

    def __init__(self, level: Level, side: int) -> None:
        super().__init__()
        self.side = side // level.size
        self.out = nn.Linear(level.width, self.side**2)

    def forward(self, state: Tensor) -> Tensor:
        return rearrange(4 * self.out(state).float(), "b i j (y x) -> b 1 (i y) (j x)", y=self.side)

    def picture(self, state: Tensor, scale: int) -> Tensor:
        return F.interpolate(self(state).sigmoid(), scale_factor=scale, mode="bicubic").clamp(0, 1)


class CollageHead(nn.Module):
    """Turns the state into the weights of a collage whose fixed point is the logits."""

    def __init__(
        self,
        level: Level,
        side: int,
        range_size: int,
        overlap: int,
        domain_size: int,
        domain_stride: int,
        learned_domains: int,
        gain: float,
        unrolled_steps: int,
        self_reference: bool = True,
    ) -> None:
        super().__init__()
        ranges = Ranges(side, range_size, overlap)
        self.domains, self.steps = CellDomains(ranges, domain_size, domain_stride), unrolled_steps
        self.learned = LearnedDomains(learned_domains, 1, ranges.patch, gain)
        self.side = ranges.grid[0] // level.size
        self.own = self.domains.count if self_reference else 0
        total = self.own + learned_domains
        self.sizes = [total, total, 1]
        self.out = nn.Linear(level.width, self.side**2 * sum(self.sizes))

    def collage(self, state: Tensor) -> Collage:
        raw = rearrange(
            self.out(state).float(), "b i j (y x n) -> b 1 (i y j x) n", y=self.side, x=self.side
        )
        logits, scales, offsets = raw.split(self.sizes, 3)
        own, learned = premultiply(logits, scales).tensor_split([self.own], 3)
        constant = ConstantTerm(
            self.domains.ranges, OFFSET_GAIN * (offsets[..., 0] / 4).tanh(), learned, self.learned()
        )
        return Collage(self.domains, F.pad(own, (0, self.domains.count - self.own)), constant)

    def forward(self, state: Tensor, scale: int = 1) -> Tensor:
        collage = self.collage(state)
        return (
            collage.decode(steps=self.steps)
            if self.training
            else collage.decode(scale, tolerance=TOLERANCE)
        ).image

    def picture(self, state: Tensor, scale: int) -> Tensor:
        return self(state, scale).sigmoid()


class VAE(nn.Module):
    """A hierarchical VAE of binary images of `side` px: a Collage VAE if `collage` gives a geometry, else a VDVAE.

    levels: the fields of `Level`, from fine to coarse. collage: the arguments of `CollageHead`.
    """

    def __init__(
        self,
        levels: Sequence[Mapping[str, int]],
        collage: Mapping[str, Any] | None = None,
        side: int = 28,
    ) -> None:
        super().__init__()
        self.config = {"levels": levels, "collage": collage, "side": side}
        parsed = [Level(**level) for level in levels]
        self.bottom_up, self.top_down = BottomUp(parsed, side), TopDown(parsed)
        self.head = (
            CollageHead(self.top_down.last, side, **collage)
            if collage
            else PixelHead(self.top_down.last, side)
        )

    def forward(self, digits: Tensor, draws: int = 1, *, randn: Randn = torch.randn) -> Terms:
        """digits: (batch, 1, side, side) in {0, 1}. The terms hold `draws` copies of the batch, one after another."""
        seen = self.bottom_up(digits)
        if draws > 1:
            wanted = (size for size in seen if size <= self.top_down.last.size)
            seen, digits = (
                {size: seen[size].repeat(draws, 1, 1, 1) for size in wanted},
                digits.repeat(draws, 1, 1, 1),
            )
        state, rate, log_ratio = self.top_down(len(digits), seen, randn=randn)
        distortion = F.binary_cross_entropy_with_logits(
            self.head(state), digits, reduction="none"
        ).sum((1, 2, 3))
        return Terms(rate, distortion, -distortion.detach() - log_ratio)

    def infer(self, digits: Tensor) -> Tensor:
        """What the head is given after one draw from the posterior."""
        return self.top_down(len(digits), self.bottom_up(digits))[0]

    @torch.no_grad()
    def reconstruct(self, digits: Tensor) -> Tensor:
        """Bernoulli means (batch, 1, side, side) of one draw from the posterior."""
        return self.head.picture(self.infer(digits), 1)

    @torch.no_grad()
    def sample(self, count: int, scale: int = 1, temperature: float = 1.0, seed: int = 0) -> Tensor:
        """Bernoulli means (count, 1, side·scale, side·scale). A seed gives the same digits at every scale."""
        if check_scale(scale) > MAX_SCALE:
            raise CollageError(f"scale must be at most {MAX_SCALE}, not {scale}")
        if not (1 <= count <= MAX_COUNT and 0 <= temperature <= 10 and 0 <= seed < 2**63):
            raise CollageError(
                f"count must be 1 to {MAX_COUNT:,}, temperature 0 to 10, and seed 0 or more"
            )
        with own_random_numbers(self.head.out.weight.device):
            torch.manual_seed(seed)
            states = self.top_down(count, temperature=temperature)[0]
        # One at a time: a magnified decode holds every domain at full size.
        return torch.cat([self.head.picture(state[None], scale) for state in states])

    def save(self, path: PathLike) -> None:
        save_model(path, "vae", self.config, self.state_dict())

    @classmethod
    def load(cls, path: PathLike | None = None) -> "VAE":
        """By default the tuned Collage VAE that ships with the package."""
        return load_model(SHIPPED if path is None else path, "vae", cls)
