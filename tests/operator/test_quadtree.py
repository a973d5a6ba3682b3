import itertools

import pytest
import torch

from collage import CollageError
from collage.operator import CellDomains, Collage, ConstantTerm, Quadtree, QuadtreeDomains, contract

LEVELS = Quadtree.halvings((8, 16), 8, 2)


def leaves_of(tree, image):
    """As (level, row, column)."""
    return {
        (level, i, j) for level in range(3) for i, j in tree.leaves(level)[image].nonzero().tolist()
    }


def partitions(level, i, j):
    """Every way to cut one cell, with its number of splits."""
    yield {(level, i, j)}, 0
    if level < 2:
        quarters = (
            list(partitions(level + 1, 2 * i + y, 2 * j + x)) for y in (0, 1) for x in (0, 1)
        )
        for parts in itertools.product(*quarters):
            yield (
                set().union(*(cells for cells, _ in parts)),
                1 + sum(splits for _, splits in parts),
            )


def random_tree(batch):
    return Quadtree.pruned(
        LEVELS, [torch.rand(batch, ranges.count) / ranges.count for ranges in LEVELS]
    )


def test_pruning_finds_what_trying_every_tree_finds():
    costs = [torch.rand(12, ranges.count) / 4**level for level, ranges in enumerate(LEVELS)]
    tree = Quadtree.pruned(LEVELS, costs, 0.02)

    def best(image, column):
        def cost(cells, splits):
            return 0.02 * splits + sum(
                costs[n][image].view(LEVELS[n].grid)[i, j] for n, i, j in cells
            )

        return min(partitions(0, 0, column), key=lambda option: cost(*option))[0]

    found = [leaves_of(tree, image) for image in range(12)]
    assert found == [best(image, 0) | best(image, 1) for image in range(12)]
    assert {level for leaves in found for level, _, _ in leaves} == {0, 1, 2}


@pytest.mark.parametrize("scale", [1, 3])
def test_a_step_paints_each_leaf_from_the_domains_of_its_level(scale):
    tree = random_tree(6)
    domains = QuadtreeDomains(
        tree, [None, CellDomains(LEVELS[1], 8, 8), CellDomains(LEVELS[2], 4, 4)]
    )
    weights, offsets = (
        contract(torch.randn(6, 1, tree.count, 8)),
        [torch.randn(6, 2, one.count) for one in LEVELS],
    )
    collage = Collage(domains, weights, tree.constant(list(map(ConstantTerm, LEVELS, offsets))))
    image = torch.randn(6, 2, 8 * scale, 16 * scale)
    expected, pooled = torch.full_like(image, torch.nan), torch.nn.functional.avg_pool2d(image, 2)
    for b in range(6):
        for level, i, j in leaves_of(tree, b):
            side, number = scale * 8 >> level, i * LEVELS[level].grid[1] + j
            cells = (
                [cell for row in pooled[b].split(side, 1) for cell in row.split(side, 2)]
                if level
                else []
            )
            own = weights[b, 0, sum(ranges.count for ranges in LEVELS[:level]) + number]
            painted = offsets[level][b, :, number, None, None] + sum(
                w * c for w, c in zip(own, cells, strict=False)
            )
            expected[b, :, i * side : (i + 1) * side, j * side : (j + 1) * side] = painted
    torch.testing.assert_close(collage.step(image), expected)
    if scale == 1:
        torch.testing.assert_close(collage.decode().image, collage.solve(), atol=1e-3, rtol=0)


def test_impossible_trees_are_refused():
    with pytest.raises(CollageError, match="cannot be halved 3 times"):
        Quadtree.halvings(40, 20, 3)
    with pytest.raises(CollageError, match="its own ranges"):
        QuadtreeDomains(random_tree(1), [None, CellDomains(LEVELS[2]), None])
