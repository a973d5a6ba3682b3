"""Small ONNX graphs, built in memory and run by ONNX Runtime on the calling thread."""

import os
import threading
from collections.abc import Sequence
from functools import cache
from types import ModuleType

import numpy as np

from collage.codec.runtime import protobuf

Operand = str | np.ndarray | float  # the name of a value in the graph, or a constant

# The zero points of quantised values: the byte that stands for 0.
UNSIGNED_ZERO = np.array(0, np.uint8)
SIGNED_ZERO = np.array(128, np.uint8)

# The output of every other operator has the type of its first input.
_OUTPUT_TYPES = {"QuantizeLinear": "uint8", "DequantizeLinear": "float32"}
_LOG_ONLY_ERRORS = 3
_import_lock = threading.Lock()


@cache
def onnxruntime() -> ModuleType:
    """Import ONNX Runtime with its telemetry off, unless the user has chosen otherwise.

    The environment is left as it was.
    """
    with _import_lock:
        was_unset = "ORT_DISABLE_TELEMETRY" not in os.environ
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        try:
            import onnxruntime as module
        finally:
            if was_unset:
                del os.environ["ORT_DISABLE_TELEMETRY"]
    return module


def integers(*values: int) -> np.ndarray:
    """An int64 vector, in which ONNX takes shapes, axes and paddings."""
    return np.array(values, np.int64)


class Graph:
    """Builds an ONNX graph. Values are referred to by their names.

    Example:
        graph = Graph()
        values = graph.input(None, 3)
        program = graph.compile(graph("Relu", values))
        (result,) = program(np.ones((5, 3), np.float32))
    """

    def __init__(self) -> None:
        self._types: dict[str, str] = {}  # of every value, by name
        self._inputs: dict[str, bytes] = {}
        self._constants: list[bytes] = []
        self._nodes: list[bytes] = []

    def input(self, *shape: int | None, dtype: str = "float32") -> str:
        """Declare the program's next argument. A size of None may differ from call to call."""
        name = self._new_value(dtype)
        self._inputs[name] = protobuf.value_info(name, dtype, shape)
        return name

    def __call__(self, operator: str, *operands: Operand, **attributes: protobuf.Attribute) -> str:
        """Add a node of an ONNX operator, and return the name of its output."""
        inputs = [self._name_of(operand) for operand in operands]
        output = self._new_value(_OUTPUT_TYPES.get(operator, self._types[inputs[0]]))
        self._nodes.append(protobuf.node(operator, inputs, output, attributes))
        return output

    def linear(self, values: str, weight: np.ndarray, bias: Operand) -> str:
        """As `torch.nn.functional.linear`, on (row, feature). The bias may be a whole matrix."""
        return self("Gemm", values, weight, bias, transB=1)

    def conv(
        self,
        values: str,
        weight: np.ndarray,
        bias: np.ndarray | None = None,
        pad: int = 0,
        stride: int = 1,
    ) -> str:
        """As `torch.nn.functional.conv2d`."""
        parameters = [weight] if bias is None else [weight, bias]
        return self("Conv", values, *parameters, pads=[pad] * 4, strides=[stride] * 2)

    def cells_to_grid(self, cells: str, shape: str) -> str:
        """From (cell, channel) to (1, channel, row, column), by a shape (1, rows, columns, ·)."""
        return self("Transpose", self("Reshape", cells, shape), perm=(0, 3, 1, 2))

    def grid_to_cells(self, grid: str, channels: int) -> str:
        """The inverse of `cells_to_grid`."""
        channels_last = self("Transpose", grid, perm=(0, 2, 3, 1))
        return self("Reshape", channels_last, integers(-1, channels))

    def float_layer(self, values: str, bias: str | None = None) -> str:
        """A linear layer whose weights, float32 (input, output), are the program's next argument.

        Unless `bias` is given, the argument after that is the bias, float32 (output,).
        """
        weight = self.input(None, None)
        if bias is None:
            bias = self.input(None)
        return self("Gemm", values, weight, bias)

    def byte_layer(self, values: str, output_zero: np.ndarray) -> str:
        """A linear layer on bytes: clip(round((values @ weight + bias) · scale) + output_zero).

        The program's next four arguments are the weight, int8 (input, output), and for each
        output the float32 scale, an int8 zero and the int32 bias.
        """
        weight = self.input(None, None, dtype="int8")
        scale = self.input(None)
        weight_zero = self.input(None, dtype="int8")
        bias = self.input(None, dtype="int32")
        # QGemm takes a scale and a zero point for the input, the weight and the output. Only the
        # weight's scale is used here, so the other two are 1.
        operands = (values, 1.0, UNSIGNED_ZERO, weight, scale, weight_zero, bias, 1.0, output_zero)
        return self("com.microsoft.QGemm", *operands)

    def byte_conv(
        self,
        values: str,
        weight: np.ndarray,
        scale: np.ndarray,
        bias: np.ndarray,
        output_zero: np.ndarray,
        pad: int,
    ) -> str:
        """As `byte_layer`, but a convolution with constant weights, int8 (output, input, y, x)."""
        weight_zero = np.zeros(len(weight), np.int8)
        operands = (values, 1.0, UNSIGNED_ZERO, weight, scale, weight_zero, 1.0, output_zero, bias)
        return self("QLinearConv", *operands, pads=[pad] * 4)

    def compile(self, *outputs: str, exact: bool = False) -> "Program":
        """Make the program that computes `outputs`.

        Args:
            outputs: The names of the values that the program returns.
            exact: Run the nodes as they stand, with none of them fused or reordered.
        """
        inputs = list(self._inputs.values())
        results = [protobuf.value_info(name, self._types[name]) for name in outputs]
        model = protobuf.model(self._nodes, self._constants, inputs, results)
        return Program(model, list(self._inputs), exact)

    def _new_value(self, dtype: str) -> str:
        name = f"v{len(self._types)}"
        self._types[name] = dtype
        return name

    def _name_of(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        array = operand if isinstance(operand, np.ndarray) else np.array(operand, np.float32)
        name = self._new_value(array.dtype.name)
        self._constants.append(protobuf.tensor(name, array))
        return name


class Program:
    """A compiled graph. It owns no threads, so it survives a fork, and any thread may call it."""

    def __init__(self, model: bytes, inputs: Sequence[str], exact: bool) -> None:
        runtime = onnxruntime()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        options.inter_op_num_threads = 1
        options.log_severity_level = _LOG_ONLY_ERRORS
        # Otherwise it would keep a memory plan for every size of input that it has seen.
        options.enable_mem_pattern = False
        # Arm's KleidiAI kernels have been reported to give wrong results on Apple Silicon.
        options.add_session_config_entry("mlas.disable_kleidiai", "1")
        if exact:
            options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
        self._session = runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        self._inputs = inputs

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Compute the outputs from one array for each input, in the order of their declaration."""
        contiguous = map(np.ascontiguousarray, arrays)
        return self._session.run(None, dict(zip(self._inputs, contiguous, strict=True)))
