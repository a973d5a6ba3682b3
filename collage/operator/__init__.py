"""The Neural Collage operator (section 3 of the paper): batched, differentiable, on any device.

A collage cuts a signal into small cells, the *ranges*, and paints each as a weighted sum of larger
cells of the same signal, the *domains*, plus a constant term:

    z ← Σ weights · domains(z) + constant

The map is a contraction, so it has one fixed point, and that is the signal which the weights
encode. Signals are tensors of shape (batch, channel, *size), where the size has one to three axes.
Names such as `image` and `pixel` are used for sequences and volumes too.

A *cell* is any rectangular block of the signal, and the *iterate* is the current z. `scale` is the
magnification, whereas `scales`, in `premultiply`, are the paper's contrast factors a. A *patch* is
what is painted for one range: its cell and any overlap. Auxiliary domains are called `patches` too,
because they are resized to that size.

Start with `collage.py`. For ready PyTorch modules, see `collage.nn`.

    collage.py        the operator, and two ways to make weights that contract
    ranges.py         the partition into ranges
    domains.py        domains that are cut from the signal itself
    auxiliary.py      learned or supplied domains, and the constant term
    solvers.py        iteration, the closed form, and implicit gradients
    neighbourhood.py  domains from around each range (images only)
    quadtree.py       ranges that adapt to the content (images only)
    cells.py          cutting, pooling and joining cells
    sizes.py          sizes and scales of one to three axes
    tracing.py        working under `torch.compile` and `torch.func`
"""

from collage.operator.auxiliary import ConstantTerm, LearnedDomains
from collage.operator.collage import Collage, contract, premultiply
from collage.operator.domains import CellDomains, ChosenDomains, Transform, transforms
from collage.operator.neighbourhood import NeighbourhoodDomains
from collage.operator.quadtree import Quadtree, QuadtreeDomains
from collage.operator.ranges import Ranges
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
