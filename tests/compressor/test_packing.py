import torch

from collage.compressor.packing import HEADER, Header, from_bytes, quantise, to_bytes
from collage.nn import Code
from collage.operator import premultiply


def test_bytes_hold_the_code_at_the_narrowest_widths():
    weights = torch.tensor([-128, 127, 0, 5]).view(1, 1, 1, 4)
    offsets = torch.tensor([128, 0, -1]).view(1, 3, 1)
    data = to_bytes(Code(weights, offsets), (7, 9))
    assert HEADER.unpack_from(data) == Header(7, 9, weight_bits=8, offset_bits=9)
    assert len(data) == HEADER.size + 4 + 4

    code, size = from_bytes(data, 40, (1, 1, 4), (3, 1))
    assert size == (7, 9)
    assert torch.equal(code.weights, weights)
    assert torch.equal(code.offsets, offsets)


def test_the_coarsest_quantisation_keeps_the_contraction():
    weights = premultiply(torch.randn(500, 1, 1, 6), torch.full((500, 1, 1, 6), 50.0))
    tenths = quantise(Code(weights, torch.zeros(1)), digits=1, self_referring=6).weights
    assert tenths.abs().sum(3).max() < 10
