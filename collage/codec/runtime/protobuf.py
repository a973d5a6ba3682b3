"""The few messages of the ONNX file format that our graphs need, written as protocol buffers.

The `onnx` package would write them, but importing it takes longer than a whole `collage decode`.
The field numbers are those of onnx.proto, and the tests check the result with that package.
"""

import struct
from collections.abc import Mapping, Sequence

import numpy as np

from collage.codec.format.packing import varint

Attribute = int | float | str | Sequence[int]

_IR_VERSION = 8
_OPSET_VERSIONS = {"": 17, "com.microsoft": 1}  # by domain
_DATA_TYPES = {"float32": 1, "uint8": 2, "int8": 3, "int32": 6, "int64": 7, "float64": 11}

# The wire types of protocol buffers.
_VARINT = 0
_LENGTH_DELIMITED = 2
_FIXED_32 = 5


def _field(number: int, value: int | float | str | bytes) -> bytes:
    """One field of a message. A nested message is given as bytes."""
    if isinstance(value, int):
        return varint(number << 3 | _VARINT) + varint(value % 2**64)
    if isinstance(value, float):
        return varint(number << 3 | _FIXED_32) + struct.pack("<f", value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | _LENGTH_DELIMITED) + varint(len(data)) + data


def _repeated(number: int, values: Sequence[int | str | bytes]) -> bytes:
    return b"".join(_field(number, value) for value in values)


def _attribute(name: str, value: Attribute) -> bytes:
    """An AttributeProto. Each type of value has its own field, and field 20 names the type."""
    if isinstance(value, float):
        content = _field(2, value) + _field(20, 1)
    elif isinstance(value, int):
        content = _field(3, value) + _field(20, 2)
    elif isinstance(value, str):
        content = _field(4, value) + _field(20, 3)
    else:
        content = _repeated(8, value) + _field(20, 7)
    return _field(1, name) + content


def value_info(name: str, dtype: str, shape: Sequence[int | None] | None = None) -> bytes:
    """A ValueInfoProto, which declares an input or an output. A size of None is left open."""
    tensor_type = _field(1, _DATA_TYPES[dtype])
    if shape is not None:
        dimensions = [b"" if size is None else _field(1, size) for size in shape]
        tensor_type += _field(2, _repeated(1, dimensions))
    return _field(1, name) + _field(2, _field(1, tensor_type))


def tensor(name: str, array: np.ndarray) -> bytes:
    """A TensorProto, which holds a constant."""
    little_endian = array.astype(array.dtype.newbyteorder("<"), copy=False)
    dimensions = _repeated(1, array.shape)
    data_type = _field(2, _DATA_TYPES[array.dtype.name])
    return dimensions + data_type + _field(8, name) + _field(9, little_endian.tobytes())


def node(
    operator: str, inputs: Sequence[str], output: str, attributes: Mapping[str, Attribute]
) -> bytes:
    """A NodeProto. The operator may start with its domain, as "com.microsoft.QGemm" does."""
    domain, _, name = operator.rpartition(".")
    settings = [_attribute(key, value) for key, value in attributes.items()]
    connections = _repeated(1, inputs) + _field(2, output)
    return connections + _field(4, name) + _repeated(5, settings) + _field(7, domain)


def model(
    nodes: Sequence[bytes],
    constants: Sequence[bytes],
    inputs: Sequence[bytes],
    outputs: Sequence[bytes],
) -> bytes:
    """A ModelProto, the content of an .onnx file, from messages that the functions above made."""
    graph = [
        _repeated(1, nodes),
        _field(2, "collage"),
        _repeated(5, constants),
        _repeated(11, inputs),
        _repeated(12, outputs),
    ]
    opsets = [_field(1, domain) + _field(2, version) for domain, version in _OPSET_VERSIONS.items()]
    return _field(1, _IR_VERSION) + _field(7, b"".join(graph)) + _repeated(8, opsets)
