import pytest
import torch

from collage.compressor.tuned.network.codebooks import lloyd


def test_lloyds_codebooks_of_a_normal_variable_are_those_of_max_1960():
    probabilities = (torch.arange(20_000) + 0.5) / 20_000
    values = torch.distributions.Normal(0, 1).icdf(probabilities)[None]

    codebooks, _ = lloyd(values, 2)
    assert codebooks[0].tolist() == pytest.approx([-1.510, -0.4528, 0.4528, 1.510], abs=0.005)
    errors = [lloyd(values, width)[1].item() for width in (1, 2, 3, 5)]
    assert errors == pytest.approx([0.3634, 0.1175, 0.03454, 0.002499], rel=0.03)
