import itertools

import pytest
import torch
import torch.nn.functional as F

from collage import CollageError
from collage.operator import CellDomains, Collage, ConstantTerm, Quadtree, QuadtreeDomains, contract

LEVELS = Quadtree.halvings((8, 16), 8, 2)


def leaves_of(tree, image):
    """The leaves of one image, as (level, row, column)."""
    return {
        (level, row, column)
        for level in range(len(LEVELS))
        for row, column in tree.leaves(level)[image].nonzero().tolist()
    }


def partitions(level, row, column):
    """Every way to cut one cell, as its leaves and its number of splits."""
    yield {(level, row, column)}, 0
    if level == len(LEVELS) - 1:
        return
    quarters = [partitions(level + 1, 2 * row + y, 2 * column + x) for y in (0, 1) for x in (0, 1)]
    for parts in itertools.product(*quarters):
        leaves = set().union(*(leaves for leaves, _ in parts))
        yield leaves, 1 + sum(splits for _, splits in parts)


def random_tree(batch):
    costs = [torch.rand(batch, ranges.count) / ranges.count for ranges in LEVELS]
    return Quadtree.pruned(LEVELS, costs)


def test_pruning_finds_what_trying_every_tree_finds():
    costs = [torch.rand(12, ranges.count) / 4**level for level, ranges in enumerate(LEVELS)]
    split_cost = 0.02
    tree = Quadtree.pruned(LEVELS, costs, split_cost)

    def best_leaves(image, root):
        def total_cost(partition):
            leaves, splits = partition
            total = split_cost * splits
            for level, row, column in leaves:
                total += costs[level][image].view(LEVELS[level].grid)[row, column]
            return total

        return min(partitions(0, 0, root), key=total_cost)[0]

    found = [leaves_of(tree, image) for image in range(12)]
    assert found == [best_leaves(image, 0) | best_leaves(image, 1) for image in range(12)]
    assert {level for leaves in found for level, _, _ in leaves} == {0, 1, 2}


@pytest.mark.parametrize("scale", [1, 3])
def test_a_step_paints_each_leaf_from_the_domains_of_its_level(scale):
    tree = random_tree(6)
    by_level = [None, CellDomains(LEVELS[1], 8, 8), CellDomains(LEVELS[2], 4, 4)]
    weights = contract(torch.randn(6, 1, tree.count, 8))
    offsets = [torch.randn(6, 2, ranges.count) for ranges in LEVELS]
    constant = tree.constant(list(map(ConstantTerm, LEVELS, offsets)))
    collage = Collage(QuadtreeDomains(tree, by_level), weights, constant)

    images = torch.randn(6, 2, 8 * scale, 16 * scale)
    pooled = F.avg_pool2d(images, 2)
    expected = torch.full_like(images, torch.nan)
    for image in range(6):
        for level, row, column in leaves_of(tree, image):
            side = scale * 8 // 2**level
            number = row * LEVELS[level].grid[1] + column
            painted = offsets[level][image, :, number, None, None]
            if level > 0:
                strips = pooled[image].split(side, 1)
                cells = [cell for strip in strips for cell in strip.split(side, 2)]
                ranges_above = sum(ranges.count for ranges in LEVELS[:level])
                for domain, cell in enumerate(cells):
                    painted = painted + weights[image, 0, ranges_above + number, domain] * cell
            top = row * side
            left = column * side
            expected[image, :, top : top + side, left : left + side] = painted

    torch.testing.assert_close(collage.step(images), expected)
    if scale == 1:
        torch.testing.assert_close(collage.decode().image, collage.solve(), atol=1e-3, rtol=0)


def test_impossible_trees_are_refused():
    with pytest.raises(CollageError, match="cannot be halved 3 times"):
        Quadtree.halvings(40, 20, 3)
    with pytest.raises(CollageError, match="must be two-dimensional"):
        Quadtree.halvings((8, 8, 8), 4, 1)
    with pytest.raises(CollageError, match="its own ranges"):
        QuadtreeDomains(random_tree(1), [None, CellDomains(LEVELS[2]), None])
