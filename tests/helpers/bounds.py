"""Making the encoder take one of its two ways under a bound."""

from contextlib import contextmanager
from unittest import mock

from collage.codec.rasters import section_encoder


@contextmanager
def by_the_model():
    """Bounded sections take the model and its residuals, unless rounding changes nothing."""
    with mock.patch.object(section_encoder, "_MODEL_LEAD", float("inf")):
        yield


@contextmanager
def by_rounding():
    """Bounded sections are rounded, and then coded exactly."""
    with mock.patch.object(section_encoder, "_MODEL_LEAD", 0):
        yield
