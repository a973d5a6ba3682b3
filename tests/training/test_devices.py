"""In the place of a GPU: run on torch's `meta` device, and refuse what CUDA would refuse.

Meta tensors have shapes but no values, so whatever reads values gets made-up ones.
"""

import contextlib
import re
from pathlib import Path
from unittest import mock

import pytest
import torch
import torchgen
import yaml
from PIL import Image
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from collage.baselines.pifs import Pifs
from collage.compressor.tuned.model import TunedCompressor
from collage.generative import VAE
from collage.generative.evaluation import evaluate, magnification_psnr
from collage.operator import (
    CellDomains,
    Collage,
    ConstantTerm,
    LearnedDomains,
    NeighbourhoodDomains,
    Ranges,
    transforms,
)
from collage.training import Run, Schedule, pick_device
from collage.training.state import State
from tests.helpers.trainers import PARAMS, PIXELS, TRAINERS, small_compressor

META, aten = torch.device("meta"), torch.ops.aten
IMAGE = Image.fromarray(PIXELS[:48, :64].numpy())


class OneDevice(TorchDispatchMode):
    """Also notes the operators, and those at which the CPU would wait for a GPU."""

    def __init__(self):
        super().__init__()
        self.calls, self.operators, self.waits, self.dtypes = 0, set(), [], set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if (
            function is aten._to_copy.default
            and kwargs.get("device") == META
            and not args[0].is_meta
        ):
            self.waits += [] if kwargs.get("non_blocking") else ["upload"]
        if not any(tensor.is_meta for tensor in tensors):
            return function(*args, **kwargs)
        self.calls += 1
        with self:  # in inference mode, calls such as `.cpu()` arrive whole
            if (result := function.decompose(*args, **kwargs)) is not NotImplemented:
                return result
        self.operators.add(function)
        self.dtypes |= {tensor.dtype for tensor in tensors if tensor.is_meta}
        downloads = function is aten._to_copy.default and kwargs.get("device", META) != META
        if downloads or function in (aten._local_scalar_dense.default, aten.nonzero.default):
            self.waits.append(str(function))
        if function is aten._fused_adamw_.default:
            return None
        if function is aten._local_scalar_dense.default:
            return {torch.bool: True, torch.int64: 1}.get(args[0].dtype, 0.5)
        if function is aten.nonzero.default:
            return torch.empty(2, args[0].ndim, dtype=torch.long, device=META)
        if downloads:
            return torch.full(args[0].shape, 0.5).to(kwargs.get("dtype") or args[0].dtype)
        if function is aten.copy_.default:
            self.waits += [] if args[0].is_meta == args[1].is_meta else ["copy"]
            return args[0]
        # CUDA takes single numbers from the CPU, and indices into its own tensors.
        indexes = function.overloadpacket in (
            aten.index,
            aten.index_put,
            aten.index_put_,
            aten._index_put_impl_,
        )
        strays = [tensor for tensor in tensors if not tensor.is_meta and tensor.ndim]
        if strays and not (
            indexes and args[0].is_meta and all(not stray.is_floating_point() for stray in strays)
        ):
            raise RuntimeError(f"{function} mixes devices")
        if strays or (indexes and any(tensor.dtype == torch.bool for tensor in tensors[1:])):
            self.waits.append(str(function))
        return function(*args, **kwargs)


@pytest.fixture
def strict(monkeypatch):
    # Neither of these is implemented for meta tensors.
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: contextlib.nullcontext())
    monkeypatch.setitem(
        torch.optim.Adam._init_group.__globals__, "_device_dtype_check_for_fused", id
    )
    with OneDevice() as mode:
        yield mode


def test_the_check_catches_a_stray_tensor(strict):
    with pytest.raises(RuntimeError, match="mixes devices"):
        torch.ones(2, 2, device=META) @ torch.eye(2)


@pytest.fixture(scope="module")
def has_mps_kernel():
    """By the table from which torch's own dispatcher is generated."""
    table = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    rows = {
        row["func"].partition("(")[0]: row for row in yaml.load(table.read_text(), yaml.CSafeLoader)
    }

    def has(operator):
        row = rows[operator.name().removeprefix("aten::")]
        row = rows.get(row.get("structured_delegate"), row)
        return any(
            re.search(r"\bMPS\b|Composite", key) for key in row.get("dispatch", ["Composite"])
        )

    return has


def test_the_table_knows_what_mps_lacks(has_mps_kernel):
    assert has_mps_kernel(aten.gather.default) and has_mps_kernel(aten.add.Tensor)
    assert not has_mps_kernel(aten.put_.default) and not has_mps_kernel(aten.take.default)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_steps_keep_to_their_device_and_to_what_mps_has_and_do_not_wait(
    strict, has_mps_kernel, monkeypatch, name
):
    descend, seen = State.descend, []
    monkeypatch.setattr(
        State, "descend", lambda *args: seen.append(len(strict.waits)) or descend(*args)
    )
    TRAINERS[name](Schedule(2, 2, 1e-3, "muon", ema=0.5), Run(device=META))
    assert strict.calls > 100 and torch.float64 not in strict.dtypes
    assert [operator for operator in strict.operators if not has_mps_kernel(operator)] == []
    assert strict.waits[seen[1] :]
    assert (
        strict.waits[seen[0] : seen[1]] == [] or name == "fractalizer"
    )  # its solver must see the error


def test_work_on_the_cpu_does_not_start_cuda(monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(
        torch.cuda, "_lazy_init", mock.Mock(side_effect=RuntimeError("the driver is too old"))
    )
    with pytest.raises(RuntimeError, match="driver"), torch.random.fork_rng(device_type="cuda"):
        pass
    TRAINERS["fractalizer"](Schedule(1, 1, 1e-3), Run(device=pick_device("cpu")))
    VAE(**PARAMS.vdvae.model_dump()).save(tmp_path / "vae")
    assert VAE.load(tmp_path / "vae").sample(1).shape == (1, 1, 28, 28)


def test_scoring(strict):
    tuned = TunedCompressor(
        tile_size=8, range_size=8, bpp=2, slope=1, widths=[[2, 1], [3]], attention=2
    )
    for method in (small_compressor().to(META), tuned.to(META), Pifs(8, 2, True, META)):
        assert method.decode(method.encode(IMAGE)).size == IMAGE.size
    model = VAE(**PARAMS.collage_vae_tuned.model_dump()).to(META).eval()
    assert "nll" in evaluate(model, torch.ones(3, 1, 28, 28, device=META), 2)
    assert model.sample(2, scale=2).is_meta
    half = VAE([{**model.config["levels"][0]}], side=14).to(META).eval()
    assert "direct" in magnification_psnr(half, torch.ones(3, 1, 28, 28, device=META))


@pytest.mark.slow
@pytest.mark.parametrize("overlap", [0, 1])
def test_the_operator(strict, overlap):
    ranges = Ranges(8, 4, overlap)
    cells = CellDomains(ranges, 8, 4, transforms(rotations=True, mirrors=True, negation=True))
    for domains in [cells] if overlap else [cells, NeighbourhoodDomains(ranges)]:
        weights = torch.zeros(1, 3, 4, domains.count + 2, device=META, requires_grad=True)
        patches = LearnedDomains(2, 3, ranges.patch, 1).to(META)()
        collage = Collage(
            domains,
            weights[..., 2:],
            ConstantTerm(ranges, weights[..., 0], weights[..., :2], patches),
        )
        collage.decode(2, gradient="implicit").image.sum().backward()
        assert (
            weights.grad.is_meta
            and collage.solve().is_meta
            and collage.error_bound(collage.decode().image).is_meta
        )
