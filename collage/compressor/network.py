"""The trainable part of the compressor: a `NeuralCollage` on RGB tiles."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

from collage.nn import Code, CollageHead, NeuralCollage
from collage.nn.convmixer import ConvMixer
from collage.operator import Collage, LearnedDomains, transforms
from collage.support.files import PathLike
from collage.support.weights import save_model

KIND = "compressor"  # in model files
CHANNELS = 3
# Maps a tensor's prefix in the module to its prefix in model files, which must not change.
STORED_PREFIXES = {"layer.head.learned.": "learned.", "layer.hypernetwork.": "hypernetwork."}


def to_signed(pixels: Tensor) -> Tensor:
    """Convert uint8 (tile, height, width, 3) to float (tile, 3, height, width) in −1..1."""
    return pixels.float().sub_(127.5).div_(127.5).permute(0, 3, 1, 2)


class Network(nn.Module):
    """Encodes tiles, and turns codes into collages. All weights and offsets lie in −1..1.

    Args:
        tile_size: The side of a tile.
        range_size: The side of a range.
        domain_size: The side of the domains that are cut from the tile itself.
        domain_stride: The distance between those domains.
        rotations: Whether those domains are also offered in three quarter turns.
        shared_maps: Whether the colour channels share their weights.
        learned_domains: The number of learned domains for each channel, the paper's V.
        digits: The decimal digits that are kept of each number of the code, the paper's ε.
        gain: The factor on the learned domains.
        patch_size: The side of what the hypernetwork reads as one token.
        mixer: The `width`, `blocks` and `kernel` of the hypernetwork, a `ConvMixer`.
        self_reference: If false, the code has no weights for the tile's own domains, and the
            collage is only its constant term.
    """

    def __init__(
        self,
        *,
        tile_size: int,
        range_size: int,
        domain_size: int,
        domain_stride: int,
        rotations: bool,
        shared_maps: bool,
        learned_domains: int,
        digits: int,
        gain: float,
        patch_size: int,
        mixer: Mapping[str, int],
        self_reference: bool = True,
    ) -> None:
        super().__init__()
        self.config: dict[str, Any] = {
            "tile_size": tile_size,
            "range_size": range_size,
            "domain_size": domain_size,
            "domain_stride": domain_stride,
            "rotations": rotations,
            "shared_maps": shared_maps,
            "learned_domains": learned_domains,
            "digits": digits,
            "gain": gain,
            "patch_size": patch_size,
            "mixer": mixer,
            "self_reference": self_reference,
        }
        self.tile_size = tile_size
        self.digits = digits

        def build_hypernetwork(head: CollageHead) -> ConvMixer:
            return ConvMixer(CHANNELS, head.features_per_range, range_size, patch_size, **mixer)

        self.layer = NeuralCollage(
            (CHANNELS, tile_size, tile_size),
            range_size,
            hypernetwork=build_hypernetwork,
            domain_size=domain_size,
            domain_stride=domain_stride,
            transforms=transforms(rotations=rotations),
            learned_domains=learned_domains,
            gain=gain,
            shared_maps=shared_maps,
            self_reference=self_reference,
            max_offset=1.0,
        )
        self.register_state_dict_post_hook(_use_stored_names)
        self.register_load_state_dict_pre_hook(_use_module_names)

    @property
    def head(self) -> CollageHead:
        """The geometry of the collages."""
        return self.layer.head

    @property
    def learned(self) -> LearnedDomains:
        """The learned domains."""
        return self.head.learned

    @property
    def weights_shape(self) -> tuple[int, int, int]:
        """The shape of one tile's weights: (channel or 1, range, domain)."""
        return self.head.maps, self.head.ranges.count, self.head.weights_per_map

    def forward(self, tiles: Tensor) -> Code:
        """Return the unquantised code of tiles (tile, 3, height, width), in −1..1 or as uint8."""
        return self.layer.encode(tiles)

    def collage(self, code: Code) -> Collage:
        """Return the collages whose fixed points are the decoded tiles, in −1..1."""
        return self.head.collage(code)

    def save(self, path: PathLike) -> None:
        """Write a model file, which `Compressor.load` reads."""
        save_model(path, KIND, self.config, self.state_dict())


def _use_stored_names(_: nn.Module, tensors: dict[str, Tensor], prefix: str, *__: Any) -> None:
    """A hook after `state_dict`, which gives the tensors their names in model files."""
    for in_module, in_file in STORED_PREFIXES.items():
        _rename(tensors, prefix + in_module, prefix + in_file)


def _use_module_names(_: nn.Module, tensors: dict[str, Tensor], prefix: str, *__: Any) -> None:
    """A hook before `load_state_dict`, which undoes `_use_stored_names`."""
    for in_module, in_file in STORED_PREFIXES.items():
        _rename(tensors, prefix + in_file, prefix + in_module)


def _rename(tensors: dict[str, Tensor], old_prefix: str, new_prefix: str) -> None:
    for name in list(tensors):
        if name.startswith(old_prefix):
            tensors[new_prefix + name.removeprefix(old_prefix)] = tensors.pop(name)
