import pytest
import torch

from collage import CollageError
from collage.operator import Collage, ConstantTerm, LearnedDomains, Ranges
from collage.operator.auxiliary import resize
from tests.helpers.collages import DOMAINS, randn


def test_a_supplied_domain_is_drawn_at_its_own_resolution():
    texture = torch.rand(1, 1, 1, 16, 16)
    term = ConstantTerm(Ranges(4, 2), torch.zeros(1, 1, 4), torch.ones(1, 1, 4, 1), texture)
    torch.testing.assert_close(term(8)[0, 0, 16:, :16], texture[0, 0, 0])


def test_learned_domains_get_gradients():
    learned = LearnedDomains(2, 1, (4, 4), gain=10)
    domains = DOMAINS["whole"]()
    weights = torch.full((1, 1, 4, 2), 0.25)
    term = ConstantTerm(domains.ranges, torch.zeros(1, 1, 4), weights, learned())
    Collage(domains, torch.zeros(1, 1, 4, 1), term).decode().image.sum().backward()
    assert (learned.patches.grad == 10).all()


def test_a_sequence_is_enlarged_as_the_rows_of_an_image_are():
    sequence = randn(5)
    rows = resize(sequence.expand(4, 5), (8, 15))
    torch.testing.assert_close(resize(sequence, (15,)).expand(8, 15), rows)


@pytest.mark.parametrize("size", [(6, 8, 15), (6, 1, 1)])
def test_a_volume_is_enlarged_along_each_axis_as_a_sequence_is(size):
    factors = [randn(min(side, 3)) for side in size]
    enlarged = [resize(factor, (side,)) for factor, side in zip(factors, size, strict=True)]
    volume = torch.einsum("i,j,k->ijk", *factors)
    torch.testing.assert_close(resize(volume, size), torch.einsum("i,j,k->ijk", *enlarged))


def test_patches_with_other_axes_than_the_ranges_are_refused():
    ranges = Ranges((4, 4, 4), 2)
    with pytest.raises(CollageError, match="with 3 axes"):
        ConstantTerm(ranges, randn(1, 1, 8), randn(1, 1, 8, 1), randn(1, 1, 1, 2, 2))
