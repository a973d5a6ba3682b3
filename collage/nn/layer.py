"""The Neural Collage as one module: a hypernetwork, followed by the collage."""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor, nn

from collage.nn.convmixer import ConvMixer
from collage.nn.head import Code, CollageHead
from collage.operator.sizes import Scale, SizeLike
from collage.support.errors import CollageError

DEFAULT_MIXER = {"width": 64, "blocks": 2, "kernel": 3}


class NeuralCollage(nn.Module):
    """An autoencoder whose code is a collage, so that it decodes at any whole magnification.

    Example:
        >>> layer = NeuralCollage(shape=(3, 32, 32), range_size=4)
        >>> images = torch.rand(8, 3, 32, 32)
        >>> loss = F.mse_loss(layer(images), images)
        >>> layer(images, scale=2).shape
        torch.Size([8, 3, 64, 64])

    Args:
        shape: The (channels, *size) of one signal. The size has one to three axes.
        range_size: The size of a range, which must divide the signal's. One number stands for the
            same side along every axis.
        hypernetwork: The module that maps a batch of signals to the outputs that
            `CollageHead.code` takes. Since its size depends on the collage's, you may also pass a
            function that builds it from the `CollageHead`. By default it is a small ConvMixer,
            which works best on values of about −1 to 1.
        **options: The other arguments of `CollageHead`, such as `domain_size`, `overlap`,
            `learned_domains` and `steps`.

    Attributes:
        head: The `CollageHead`.
        hypernetwork: The hypernetwork, which may be replaced.

    Raises:
        CollageError: If the sizes do not fit each other.
    """

    def __init__(
        self,
        shape: Sequence[int] = (3, 32, 32),
        range_size: SizeLike = 4,
        *,
        hypernetwork: nn.Module | Callable[[CollageHead], nn.Module] | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.head = CollageHead(shape, range_size, **options)
        if hypernetwork is None:
            hypernetwork = _default_hypernetwork
        if not isinstance(hypernetwork, nn.Module):
            hypernetwork = hypernetwork(self.head)
        self.hypernetwork = hypernetwork

    def forward(self, signals: Tensor, scale: Scale = 1) -> Tensor:
        """Encode signals and decode them again.

        Args:
            signals: Shape (batch, *shape).
            scale: The magnification: a whole number, or one for each axis.

        Returns:
            The reconstructions, of shape (batch, channel, *size), magnified by `scale`.
        """
        return self.decode(self.encode(signals), scale)

    def encode(self, signals: Tensor) -> Code:
        """Return the code of signals of shape (batch, *shape), in one pass of the hypernetwork.

        Raises:
            CollageError: If the signals, or the hypernetwork's outputs, have the wrong shape.
        """
        if tuple(signals.shape[1:]) != self.head.shape:
            raise CollageError(
                f"expected a batch of signals of shape {self.head.shape}, "
                f"but the input is of shape {tuple(signals.shape)}"
            )
        return self.head.code(self.hypernetwork(signals))

    def decode(self, code: Code, scale: Scale = 1) -> Tensor:
        """Return the signals that a code defines, (batch, channel, *size), magnified by `scale`."""
        return self.head.decode(code, scale)


def _default_hypernetwork(head: CollageHead) -> nn.Module:
    size = head.ranges.size
    return ConvMixer(head.channels, head.features_per_range, size, patch_size=size, **DEFAULT_MIXER)
