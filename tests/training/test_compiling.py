from functools import partial

import pytest
import torch

from collage import CollageError
from collage.training import Run, Schedule
from collage.training.compiling import compiled
from tests.helpers.trainers import TRAINERS


@pytest.mark.slow
@pytest.mark.parametrize("name", ["compressor", "collage_vae", "coin"])
def test_a_compiled_training_is_one_graph_with_the_same_result(monkeypatch, name):
    graphs = []

    def note_graph(graph, inputs):
        graphs.append(graph)
        return graph.forward

    torch.compiler.reset()
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=note_graph))
    expected = TRAINERS[name](Schedule(3, 2, 1e-3), Run())
    assert graphs == []
    found = TRAINERS[name](Schedule(3, 2, 1e-3, compile=True), Run())
    assert len(graphs) == 1
    torch.testing.assert_close(found, expected)


@pytest.mark.slow
def test_a_missing_compiler_is_named_in_one_line():
    settings = {"cpp.cxx": (None, "no-such-compiler"), "force_disable_caches": True}
    with torch._inductor.config.patch(settings), pytest.raises(CollageError) as failure:
        compiled(lambda values: values.sin())(torch.zeros(3))
    assert "No working C++ compiler" in str(failure.value)
    assert "\n" not in str(failure.value)
