"""Tests for GPUs, without one: they run on torch's `meta` device and refuse what CUDA would.

Meta tensors have shapes but no values, so code that reads values is given made-up ones.
"""

import contextlib
import re
import sys
from pathlib import Path
from unittest import mock

import pytest
import torch
import torchgen
import yaml
from PIL import Image
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from collage import CollageError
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

aten = torch.ops.aten
META = torch.device("meta")
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
IMAGE = Image.fromarray(PIXELS[:48, :64].numpy())


class OneDevice(TorchDispatchMode):
    """Treats the meta device as a GPU, and raises if an operator mixes it with the CPU.

    Attributes:
        calls: The number of operator calls on the device.
        operators: The operators that ran there.
        dtypes: The dtypes of their tensors.
        waits: The calls at which the CPU would have waited for a GPU.
    """

    def __init__(self):
        super().__init__()
        self.calls = 0
        self.operators = set()
        self.dtypes = set()
        self.waits = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        is_copy = function is aten._to_copy.default
        if not any(tensor.is_meta for tensor in tensors):
            if is_copy and kwargs.get("device") == META and not kwargs.get("non_blocking"):
                self.waits.append("upload")
            return function(*args, **kwargs)

        self.calls += 1
        with self:  # In inference mode, calls such as `.cpu()` arrive without being decomposed.
            result = function.decompose(*args, **kwargs)
        if result is not NotImplemented:
            return result
        self.operators.add(function)
        self.dtypes |= {tensor.dtype for tensor in tensors if tensor.is_meta}

        if is_copy and kwargs.get("device", META) != META:
            self.waits.append("download")
            return torch.full(args[0].shape, 0.5).to(kwargs.get("dtype") or args[0].dtype)
        if function is aten._local_scalar_dense.default:
            self.waits.append("item")
            return {torch.bool: True, torch.int64: 1}.get(args[0].dtype, 0.5)
        if function is aten.nonzero.default:
            self.waits.append("nonzero")
            return torch.empty(2, args[0].ndim, dtype=torch.long, device=META)
        if function is aten._fused_adamw_.default:
            return None
        if function is aten.copy_.default:
            if args[0].is_meta != args[1].is_meta:
                self.waits.append("copy")
            return args[0]
        self._check_devices(function, tensors)
        return function(*args, **kwargs)

    def _check_devices(self, function, tensors):
        """From the CPU, CUDA accepts only single numbers and indices into its own tensors."""
        first, *others = tensors
        is_indexing = function.overloadpacket in INDEXING
        on_cpu = [tensor for tensor in tensors if not tensor.is_meta and tensor.ndim > 0]
        if on_cpu:
            are_indices = not any(tensor.is_floating_point() for tensor in on_cpu)
            if not (is_indexing and first.is_meta and are_indices):
                raise RuntimeError(f"{function} mixes devices")
        uses_mask = is_indexing and any(tensor.dtype == torch.bool for tensor in others)
        if on_cpu or uses_mask:
            self.waits.append(str(function))


@pytest.fixture
def strict(monkeypatch):
    # Neither of these is implemented for meta tensors.
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: contextlib.nullcontext())
    monkeypatch.setattr(sys.modules["torch.optim.adam"], "_device_dtype_check_for_fused", id)
    with OneDevice() as mode:
        yield mode


def test_the_check_catches_a_stray_tensor(strict):
    with pytest.raises(RuntimeError, match="mixes devices"):
        torch.ones(2, 2, device=META) @ torch.eye(2)


@pytest.fixture(scope="module")
def has_mps_kernel():
    """Looks an operator up in the table from which torch's own dispatcher is generated."""
    table = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    rows = {}
    for row in yaml.load(table.read_text(), yaml.CSafeLoader):
        name, _, _ = row["func"].partition("(")
        rows[name] = row

    def has(operator):
        row = rows[operator.name().removeprefix("aten::")]
        row = rows.get(row.get("structured_delegate"), row)
        backends = row.get("dispatch", ["Composite"])
        return any(re.search(r"\bMPS\b|Composite", backend) for backend in backends)

    return has


def test_the_table_knows_what_mps_lacks(has_mps_kernel):
    assert has_mps_kernel(aten.gather.default)
    assert has_mps_kernel(aten.add.Tensor)
    assert not has_mps_kernel(aten.put_.default)
    assert not has_mps_kernel(aten.take.default)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_steps_keep_to_their_device_and_to_what_mps_has_and_do_not_wait(
    strict, has_mps_kernel, monkeypatch, name
):
    optimise = State.optimise
    wait_counts = []

    def count_waits_and_optimise(*args):
        wait_counts.append(len(strict.waits))
        return optimise(*args)

    monkeypatch.setattr(State, "optimise", count_waits_and_optimise)
    TRAINERS[name](Schedule(2, 2, 1e-3, "muon", ema=0.5), Run(device=META))
    assert strict.calls > 100
    assert torch.float64 not in strict.dtypes
    assert [operator for operator in strict.operators if not has_mps_kernel(operator)] == []

    first_step, second_step = wait_counts[:2]
    assert strict.waits[second_step:]  # The losses are read at the end, which must count as a wait.
    if name != "fractalizer":  # Its solver has to read the error in every step.
        assert strict.waits[first_step:second_step] == []


def test_a_missing_device_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert pick_device().type == "mps"
    with pytest.raises(CollageError, match="cuda:1 is not available"):
        pick_device("cuda:1")


def test_under_torchrun_each_process_takes_its_own_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("LOCAL_RANK", "1")
    assert pick_device() == pick_device("cuda") == torch.device("cuda:1")
    monkeypatch.setenv("LOCAL_RANK", "2")
    with pytest.raises(CollageError, match="cuda:2 is not available"):
        pick_device()


def test_work_on_the_cpu_does_not_start_cuda(monkeypatch, tmp_path):
    failing_start = mock.Mock(side_effect=RuntimeError("the driver is too old"))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", failing_start)
    with pytest.raises(RuntimeError, match="driver"), torch.random.fork_rng(device_type="cuda"):
        pass
    TRAINERS["fractalizer"](Schedule(1, 1, 1e-3), Run(device=pick_device("cpu")))
    VAE(**PARAMS.vdvae.model_dump()).save(tmp_path / "vae")
    assert VAE.load(tmp_path / "vae").sample(1).shape == (1, 1, 28, 28)


def test_scoring_keeps_to_its_device(strict):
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
def test_the_operator_keeps_to_its_device(strict, overlap):
    ranges = Ranges(8, 4, overlap)
    cells = CellDomains(ranges, 8, 4, transforms(rotations=True, mirrors=True, negation=True))
    kinds_of_domains = [cells] if overlap else [cells, NeighbourhoodDomains(ranges)]
    for domains in kinds_of_domains:
        weights = torch.zeros(1, 3, 4, domains.count + 2, device=META, requires_grad=True)
        patches = LearnedDomains(2, 3, ranges.patch, 1).to(META)()
        constant = ConstantTerm(ranges, weights[..., 0], weights[..., :2], patches)
        collage = Collage(domains, weights[..., 2:], constant)
        collage.decode(2, gradient="implicit").image.sum().backward()
        assert weights.grad.is_meta
        assert collage.solve().is_meta
        assert collage.error_bound(collage.decode().image).is_meta
