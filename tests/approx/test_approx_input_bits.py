"""Rounding the input inside the core."""

import numpy as np
import pytest

from hwgen.approx import Settings, approximate
from hwgen.golden import run_dyadic
from hwgen.ir import dyadic, floating
from hwgen.ir.geometry import Padding
from tests.approx.nets import (
    FIRST,
    NORMALISE,
    POOL,
    RELU,
    SAMPLES,
    SECOND,
    UNSEEN,
    affine,
    chain,
    conv,
    normal,
    of_kind,
    snr,
    two_layers,
)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.parametrize("scale", [1, 0.01], ids=["bytes", "floats"])
def test_input_bits_narrow_the_first_layer_and_leave_the_port(method, scale):
    padded = conv(FIRST, padding=Padding(1, 1, 1, 1))
    model = chain((10, 10, 2), affine(1 / 64 / scale, -127.5 / 64), padded, RELU, conv(SECOND))
    whole, *narrowed = (
        approximate(
            model, Settings.parse(method=method, sets="int8", input_bits=bits), SAMPLES * scale
        )
        for bits in (None, 3, 5, 16)
    )
    widths = [operand_bits(network)[0] for network in narrowed]
    assert widths[:2] == [3, 5]
    assert all(network.input_format == whole.input_format for network in narrowed)
    # Three bits over twice the range leave 12 dB, and each further bit adds 6.
    three, five = (snr(model, network, UNSEEN * scale) for network in narrowed[:2])
    assert three > 12 and five - three == pytest.approx(12, abs=3)
    assert np.array_equal(*(run_dyadic(n, UNSEEN * scale) for n in (whole, narrowed[2])))


def operand_bits(network):
    return [network.formats[layer.inputs[0]].bits for layer in of_kind(network, dyadic.Conv)]


@pytest.mark.parametrize("first", [RELU, (floating.AveragePool, {"window": POOL})])
def test_input_bits_widen_no_activation(first):
    model = chain((10, 10, 2), NORMALISE, first, conv(FIRST), RELU, conv(SECOND))
    network = approximate(model, Settings.parse(bits=3, input_bits=7), SAMPLES)
    assert operand_bits(network) == [3, 3]


def test_input_bits_balance_features_in_different_units():
    units = np.array([1000, 30, 1, 1])
    model = chain((1, 1, 4), affine(1 / units, -3), conv(normal(5, 4, 1, 1)))
    samples = (normal(600, 1, 1, 4) + 3) * units
    network = approximate(model, Settings.parse(sets="int8", input_bits=7), samples[:500])
    assert operand_bits(network) == [7]
    assert snr(model, network, samples[500:]) > 22


def test_input_bits_that_change_nothing_say_so(caplog):
    approximate(two_layers(), Settings(input_bits=8), SAMPLES)
    assert "the input has only 8 bits" in caplog.text
    quantize = floating.Quantize, {"step": np.array(0.25), "low": -8, "high": 7}
    model = chain((10, 10, 2), NORMALISE, quantize, conv(FIRST))
    assert operand_bits(approximate(model, Settings(input_bits=2), SAMPLES)) == [4]
    assert "quantises its own input" in caplog.text
