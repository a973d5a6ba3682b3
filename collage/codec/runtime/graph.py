"""Small ONNX graphs, built in memory from a model's weights and run by ONNX Runtime on the calling thread.

The `onnx` package would write them, but importing it takes longer than a whole `collage decode`.
The field numbers below are those of onnx.proto, and the tests check the result with that package.
"""

import os
import struct
import threading
from collections.abc import Sequence
from functools import cache
from types import ModuleType

import numpy as np

from collage.codec.format.packing import varint

_TYPES = {"float32": 1, "uint8": 2, "int8": 3, "int32": 6, "int64": 7, "float64": 11}
_IR_VERSION, _OPSET = 8, 17
_importing = threading.Lock()

Operand = str | np.ndarray | float  # the name of a value in the graph, or a constant


@cache
def _onnxruntime() -> ModuleType:
    """Imported with its telemetry off, unless the user has said otherwise. The environment is left as it was."""
    with _importing:
        unset = "ORT_DISABLE_TELEMETRY" not in os.environ
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        try:
            import onnxruntime
        finally:
            if unset:
                del os.environ["ORT_DISABLE_TELEMETRY"]
    return onnxruntime


def integers(*values: int) -> np.ndarray:
    return np.array(values, np.int64)


def _field(number: int, value: int | float | str | bytes) -> bytes:
    if isinstance(value, int):
        return varint(number << 3) + varint(value % 2**64)
    if isinstance(value, float):
        return varint(number << 3 | 5) + struct.pack("<f", value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(data)) + data


def _repeated(number: int, values: Sequence[int | str | bytes]) -> bytes:
    return b"".join(_field(number, value) for value in values)


def _attribute(name: str, value: int | float | str | Sequence[int]) -> bytes:
    if not isinstance(value, int | float | str):
        return _field(1, name) + _repeated(8, value) + _field(20, 7)
    number, kind = {float: (2, 1), int: (3, 2), str: (4, 3)}[type(value)]
    return _field(1, name) + _field(number, value) + _field(20, kind)


def _described(name: str, dtype: str, shape: Sequence[int | None] | None) -> bytes:
    sizes = [b"" if size is None else _field(1, size) for size in shape or ()]
    tensor = _field(1, _TYPES[dtype]) + (b"" if shape is None else _field(2, _repeated(1, sizes)))
    return _field(1, name) + _field(2, _field(1, tensor))


class Graph:
    """`graph("Relu", x)` adds a node and gives the name of its output."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._inputs: list[str] = []
        self._types: dict[str, str] = {}

    def _name(self, dtype: str) -> str:
        self._types[name := f"v{len(self._types)}"] = dtype
        return name

    def input(self, *shape: int | None, dtype: str = "float32") -> str:
        self._inputs.append(name := self._name(dtype))
        self._parts.append(_field(11, _described(name, dtype, shape)))
        return name

    def _operand(self, value: Operand) -> str:
        if isinstance(value, str):
            return value
        array = value if isinstance(value, np.ndarray) else np.array(value, np.float32)
        name, data = (
            self._name(array.dtype.name),
            array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes(),
        )
        head = _repeated(1, array.shape) + _field(2, _TYPES[array.dtype.name]) + _field(8, name)
        self._parts.append(_field(5, head + _field(9, data)))
        return name

    def __call__(
        self, operator: str, *operands: Operand, **attributes: int | float | str | Sequence[int]
    ) -> str:
        inputs = [self._operand(operand) for operand in operands]
        output = self._name(
            {"QuantizeLinear": "uint8", "DequantizeLinear": "float32"}.get(
                operator, self._types[inputs[0]]
            )
        )
        domain, _, name = operator.rpartition(".")
        node = _repeated(1, inputs) + _field(2, output) + _field(4, name) + _field(7, domain)
        self._parts.append(
            _field(1, node + _repeated(5, [_attribute(*item) for item in attributes.items()]))
        )
        return output

    def linear(self, values: str, weight: np.ndarray, bias: Operand | None = None) -> str:
        """As `torch.nn.functional.linear`, on (row, feature)."""
        return self("Gemm", values, weight, *([] if bias is None else [bias]), transB=1)

    def conv(
        self,
        values: str,
        weight: np.ndarray,
        bias: np.ndarray | None = None,
        pad: int = 0,
        stride: int = 1,
    ) -> str:
        """As `torch.nn.functional.conv2d`."""
        return self(
            "Conv",
            values,
            weight,
            *([] if bias is None else [bias]),
            pads=[pad] * 4,
            strides=[stride] * 2,
        )

    def compile(self, *outputs: str, exact: bool = False) -> "Program":
        """exact: run the nodes as they stand, with none fused or reordered."""
        results = _repeated(12, [_described(name, self._types[name], None) for name in outputs])
        graph = b"".join([*self._parts, _field(2, "collage"), results])
        model = (
            _field(1, _IR_VERSION)
            + _field(7, graph)
            + _repeated(8, [_field(2, _OPSET), _field(1, "com.microsoft") + _field(2, 1)])
        )
        return Program(model, self._inputs, exact)


class Program:
    """Takes the graph's inputs in order. It owns no threads, so it survives a fork, and any thread may call it."""

    def __init__(self, model: bytes, inputs: Sequence[str], exact: bool) -> None:
        runtime = _onnxruntime()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        options.enable_mem_pattern = (
            False  # or it would keep a plan for every size of input that it has seen
        )
        if exact:
            options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
        self._session = runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        self._inputs = inputs

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return self._session.run(
            None, dict(zip(self._inputs, map(np.ascontiguousarray, arrays), strict=True))
        )
