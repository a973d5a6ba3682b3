"""In the place of a GPU: run on torch's `meta` device, and refuse what CUDA would refuse.

Meta tensors have shapes but no values, so whatever reads values gets made-up ones.
"""

import contextlib

import pytest
import torch
from PIL import Image
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from collage.baselines.pifs import Pifs
from collage.generative import VAE
from collage.generative.evaluation import evaluate
from collage.operator import (
    CellDomains,
    Collage,
    ConstantTerm,
    LearnedDomains,
    NeighbourhoodDomains,
    Ranges,
    transforms,
)
from collage.training import Run, Schedule
from tests.trainers import PARAMS, PIXELS, TRAINERS, small_compressor

META, aten = torch.device("meta"), torch.ops.aten
IMAGE = Image.fromarray(PIXELS[:48, :64].numpy())


class OneDevice(TorchDispatchMode):
    calls = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if not any(tensor.is_meta for tensor in tensors):
            return function(*args, **kwargs)
        self.calls += 1
        with self:  # in inference mode, calls such as `.cpu()` arrive whole
            if (result := function.decompose(*args, **kwargs)) is not NotImplemented:
                return result
        if function is aten._local_scalar_dense.default:
            return {torch.bool: True, torch.int64: 1}.get(args[0].dtype, 0.5)
        if function is aten.nonzero.default:
            return torch.empty(2, args[0].ndim, dtype=torch.long, device=META)
        if function is aten._to_copy.default and kwargs.get("device", META) != META:
            return torch.full(args[0].shape, 0.5).to(kwargs.get("dtype") or args[0].dtype)
        if function is aten.copy_.default:
            return args[0]
        # CUDA takes single numbers from the CPU, and indices into its own tensors.
        indexes = function.overloadpacket in (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
        strays = [tensor for tensor in tensors if not tensor.is_meta and tensor.ndim]
        if strays and not (indexes and args[0].is_meta and all(not stray.is_floating_point() for stray in strays)):
            raise RuntimeError(f"{function} mixes devices")
        return function(*args, **kwargs)


@pytest.fixture
def strict(monkeypatch):
    # Neither of these is implemented for meta tensors.
    adamw = torch.optim.AdamW
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: contextlib.nullcontext())
    monkeypatch.setattr(torch.optim, "AdamW", lambda *args, fused, **kwargs: adamw(*args, **kwargs))
    with OneDevice() as mode:
        yield mode


def test_the_check_catches_a_stray_tensor(strict):
    with pytest.raises(RuntimeError, match="mixes devices"):
        torch.ones(2, 2, device=META) @ torch.eye(2)


@pytest.mark.parametrize("name", TRAINERS)
def test_training(strict, name):
    TRAINERS[name](Schedule(1, 2, 1e-3, "muon", ema=0.5), Run(device=META))
    assert strict.calls > 100


def test_scoring(strict):
    for method in (small_compressor().to(META), Pifs(8, 2, True, META)):
        assert method.decode(method.encode(IMAGE)).size == IMAGE.size
    model = VAE(**PARAMS.collage_vae_tuned.model_dump()).to(META).eval()
    assert "nll" in evaluate(model, torch.ones(3, 1, 28, 28, device=META), 2)
    assert model.sample(2, scale=2).is_meta


@pytest.mark.parametrize("overlap", [0, 1])
def test_the_operator(strict, overlap):
    ranges = Ranges(8, 4, overlap)
    cells = CellDomains(ranges, 8, 4, transforms(rotations=True, mirrors=True, negation=True))
    for domains in [cells] if overlap else [cells, NeighbourhoodDomains(ranges)]:
        weights = torch.zeros(1, 3, 4, domains.count + 2, device=META, requires_grad=True)
        patches = LearnedDomains(2, 3, ranges.patch, 1).to(META)()
        collage = Collage(domains, weights[..., 2:], ConstantTerm(ranges, weights[..., 0], weights[..., :2], patches))
        collage.decode(2, gradient="implicit").image.sum().backward()
        assert weights.grad.is_meta and collage.solve().is_meta and collage.error_bound(collage.decode().image).is_meta
