"""The paper's compressor (section 4.2), kept for the reproduction. To compress images, use `collage.encode`."""

from collage.compressor.model import Compressor

__all__ = ["Compressor"]
