"""The Neural Collage operator (section 3 of the paper): batched, differentiable, on any device."""

from collage.operator.auxiliary import ConstantTerm, LearnedDomains
from collage.operator.cells import Ranges
from collage.operator.collage import Collage, contract, premultiply
from collage.operator.domains import CellDomains, ChosenDomains, Transform, transforms
from collage.operator.neighbourhood import NeighbourhoodDomains
from collage.operator.quadtree import Quadtree, QuadtreeDomains
from collage.operator.solvers import Solution

__all__ = [
    "CellDomains",
    "ChosenDomains",
    "Collage",
    "ConstantTerm",
    "LearnedDomains",
    "NeighbourhoodDomains",
    "Quadtree",
    "QuadtreeDomains",
    "Ranges",
    "Solution",
    "Transform",
    "contract",
    "premultiply",
    "transforms",
]
