import pytest
import torch
import torch.nn.functional as F

from collage import CollageError
from collage.operator import CellDomains, Ranges, transforms
from tests.helpers.collages import DOMAINS, randn


def test_chosen_domains_are_a_collage_with_one_weight_a_range():
    chosen = DOMAINS["chosen"]()
    image = randn(2, 3, 8, 8)
    weights = randn(2, 3, 16, 1)
    dense = weights * F.one_hot(chosen.choice, 4)
    torch.testing.assert_close(chosen.mix(weights, image, 1), chosen.among.mix(dense, image, 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((Ranges(8, 4), 2), "between a range"),
        ((Ranges(8, 4), 8, 0), "stride must consist of positive"),
        ((Ranges((8, 8, 8), 4), (8, 8)), "does not fit a 3-dimensional"),
        ((Ranges(8, 4), 8, 8, ()), "at least one"),
        ((Ranges((8,), 4), 8, 8, transforms(rotations=True)), "has no rotations"),
    ],
)
def test_impossible_domains_are_refused(arguments, cause):
    with pytest.raises(CollageError, match=cause):
        CellDomains(*arguments)
