from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

import collage
from collage.art import zoom
from collage.evaluation.metrics import psnr
from tests.helpers.fractals import largest_difference, pixels_of


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"rotations": True, "detail": 0, "copies": 6}])
def test_the_zoom_ends_where_it_starts_and_never_jumps(photo, options):
    fractal = collage.fractalize(photo, **options)
    renderer = fractal._renderer
    frames = [pixels_of(frame) for frame in fractal.zoom(150, 40)]
    end = zoom.frame(renderer, zoom.choose_target(renderer), (150, 110), phase=1.0)
    assert largest_difference(end, frames[0]) <= 1

    changes = [np.abs(after - before).mean() for before, after in pairwise([*frames, frames[0]])]
    change_at_the_join = changes[-1]
    assert change_at_the_join < 1.25 * max(changes[0], changes[-2])

    # Brightness may drift with the view, but not back and forth from one frame to the next.
    brightness = [frame.mean() for frame in frames + frames[:2]]
    assert np.abs(np.diff(brightness, 2)).max() < 2.5


def test_zoom_frames_do_not_alias(photo):
    renderer = collage.fractalize(photo)._renderer
    for phase in (0.05, 0.15, 0.9):
        frame = zoom.frame(renderer, (9, 9), (72, 72), phase)
        fine = zoom.frame(renderer, (9, 9), (576, 576), phase)
        assert psnr(frame, fine.resize((72, 72), Image.Resampling.BICUBIC)) > 40
