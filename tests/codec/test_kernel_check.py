"""The self-test of ONNX Runtime's kernels, with kernels that are made to be wrong."""

import numpy as np
import pytest

import collage
from collage import CollageError
from collage.codec.runtime import graph
from collage.codec.runtime.kernel_check import check_kernels


@pytest.fixture(autouse=True)
def unchecked_process():
    check_kernels.cache_clear()


@pytest.fixture
def programs(monkeypatch):
    """The programs that are compiled during a test."""
    compiled = []

    class Recorded(graph.Program):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            compiled.append(self)

    monkeypatch.setattr(graph, "Program", Recorded)
    return compiled


def break_operator(monkeypatch, operator, fault):
    """Pass the first output of each new program that uses `operator` through `fault`."""
    node_type = bytes([len(operator)]) + operator.encode()

    class Faulty(graph.Program):
        def __init__(self, model, *arguments):
            super().__init__(model, *arguments)
            self.is_faulty = node_type in model

        def __call__(self, *arrays):
            first, *rest = super().__call__(*arrays)
            return [fault(first) if self.is_faulty else first, *rest]

    monkeypatch.setattr(graph, "Program", Faulty)


def last_value_off_by_one(result):
    last = int(result.flat[-1])
    result.flat[-1] = last ^ 1
    return result


def wrong_from_row_32(result):
    result[32:] = result[32:, ::-1]
    return result


def with_16_bit_precision(result):
    return (result.view(np.uint32) & 0xFFFFFF00).view(np.float32)


@pytest.mark.parametrize(
    ("operator", "fault"),
    [
        ("QGemm", last_value_off_by_one),
        ("QGemm", wrong_from_row_32),
        ("QLinearConv", last_value_off_by_one),
        ("Gemm", last_value_off_by_one),
        ("Gemm", with_16_bit_precision),
    ],
)
def test_a_wrong_kernel_is_named(monkeypatch, operator, fault):
    break_operator(monkeypatch, operator, fault)
    with pytest.raises(CollageError, match=f"computes {operator} wrongly.*upgrade onnxruntime"):
        check_kernels()


def test_no_attempt_to_encode_succeeds_with_a_wrong_kernel(monkeypatch, photo):
    break_operator(monkeypatch, "QGemm", wrong_from_row_32)
    for options in ({}, {}, {"max_error": 2}):
        with pytest.raises(CollageError, match="computes QGemm wrongly"):
            collage.encode(photo, **options)


def test_the_check_runs_once(programs):
    check_kernels()
    assert len(programs) == 3
    check_kernels()
    assert len(programs) == 3


def test_kleidiai_is_switched_off(programs):
    check_kernels()
    options = [program._session.get_session_options() for program in programs]
    assert {one.get_session_config_entry("mlas.disable_kleidiai") for one in options} == {"1"}
