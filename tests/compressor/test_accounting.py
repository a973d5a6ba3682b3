import pytest

from collage.compressor.accounting import account, amortised_bpp_u, total_bpp
from collage.compressor.packing import HEADER
from tests.helpers.compressors import untrained_compressor


def test_the_appendixs_table():
    bpp_u = amortised_bpp_u(20, 10 * 1200 * 1200)
    assert bpp_u == pytest.approx(8.9e-4, abs=5e-6)
    assert total_bpp(4, 1, 3, 6.6e-3, 6.3e-3, bpp_u) == pytest.approx(0.134, abs=6e-4)
    assert total_bpp(4, 1, 10, 6.5e-3, 5.9e-3, bpp_u) == pytest.approx(0.319, abs=6e-4)


@pytest.mark.parametrize("shared_maps", [False, True])
def test_the_accounting_adds_up_to_the_real_bytes(photo, shared_maps):
    model = untrained_compressor(shared_maps=shared_maps)
    data = model.encode(photo.resize((160, 80)))
    table = account(model, [data])
    bits_per_sample = table["total"] - 3 * table["bpp_u"]  # the learned domains are not in the file
    samples = 160 * 80 * 3
    assert bits_per_sample * samples / 8 == pytest.approx(len(data) - HEADER.size)
