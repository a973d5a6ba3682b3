"""The warning that a guess about an alpha band discarded the colours under transparent pixels."""

import numpy as np


def hides_colour(colours: np.ndarray, alpha: np.ndarray) -> bool:
    """Return whether there is anything but a flat fill where the alpha is zero.

    Args:
        colours: Shape (band, height, width).
        alpha: Shape (height, width).
    """
    hidden = colours[:, alpha == 0]
    return hidden.size > 0 and bool((hidden.min(axis=1) < hidden.max(axis=1)).any())


def hidden_colour_warning(alpha_band: int) -> str:
    """Return the warning for the band with this index."""
    return (
        f"band {alpha_band + 1} was taken for transparency, so the samples under its zeros are "
        "not kept; --alpha band keeps them, and --alpha mask confirms the guess"
    )
