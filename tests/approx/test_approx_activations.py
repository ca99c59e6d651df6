"""Each activation as the integer model computes it, against formulas written out here."""

import numpy as np
import pytest

from hwgen.approx import Settings, approximate
from hwgen.approx.curves import fitted_lines
from hwgen.golden import run_dyadic, run_float
from hwgen.ir import dyadic, floating
from hwgen.ir.csd import csd_count
from tests.approx.nets import affine, chain, conv, normal, of_kind, snr

X = np.arange(-2048, 2048).reshape(-1, 1, 1, 1) / 256
POSITIVE_SIDES = {
    "asg": lambda x: 1 - (1 - x % 1 / 2) / 2 ** (x // 1),
    "plan": lambda x: np.select(
        [x < 1, x < 19 / 8, x < 5], [x / 2, x / 4 + 1 / 4, x / 16 + 11 / 16], 1
    ),
    "linear1": lambda x: np.minimum(x / 4, 1),
    "linear2": lambda x: np.minimum(x / 2, 1),
    "quadratic1": lambda x: 1 - np.maximum(1 - x / 4, 0) ** 2,
    "quadratic2": lambda x: 1 - np.maximum(1 - x / 2, 0) ** 2,
}
SIGMOIDS = {"paper": (1.7159, 2 / 3, 0), "tanh": (1, 1, 0), "logistic": (0.5, 0.5, 0.5)}


def sigmoid(gain, slope, offset):
    return floating.Sigmoid, {"gain": gain, "slope": slope, "offset": offset}


def outputs(curve, **options):
    model = chain((1, 1, 1), sigmoid(*curve))
    network = approximate(model, Settings.parse(bits=16, **options), X)
    return network, run_dyadic(network, X), run_float(model, X)


@pytest.mark.parametrize(
    "name, error",
    list(zip(POSITIVE_SIDES, [0.215, 0.215, 0.6525, 0.2571, 0.248, 0.3363], strict=True)),
)
def test_largest_errors_of_the_papers_stand_ins(name, error):
    _, found, exact = outputs(SIGMOIDS["paper"], activation=name)
    assert abs(found - exact).max() == pytest.approx(error, abs=0.002)


@pytest.mark.parametrize("name", POSITIVE_SIDES)
@pytest.mark.parametrize("curve", SIGMOIDS.values(), ids=SIGMOIDS)
def test_stand_ins_follow_their_formulas(name, curve):
    gain, slope, offset = curve
    x, amplitude = X * slope * 1.5, 1.75 if gain > 1 else gain
    expected = amplitude * np.sign(x) * POSITIVE_SIDES[name](abs(x)) + offset
    # ASG still creeps upwards where its input saturates.
    assert abs(outputs(curve, activation=name)[1] - expected).max() < 0.005


@pytest.mark.parametrize("curve", [*SIGMOIDS.values(), (-3.3, 0.2, 7.0), (0.01, -2.5, 0.0)])
@pytest.mark.parametrize("error", [0.05, 0.01, 0.002])
def test_fitted_keeps_its_bound_with_cheap_slopes(curve, error):
    network, found, exact = outputs(curve, activation="fitted", fit_error=error)
    assert abs(found - exact).max() <= abs(curve[0]) * (error + 0.0005)
    assert csd_count(of_kind(network, dyadic.Piecewise)[0].slopes.mantissas).max() <= 2
    assert np.all(np.diff(found.ravel()) * curve[0] * curve[1] >= 0)


def test_a_looser_bound_takes_fewer_lines():
    counts = [len(fitted_lines(1, error).starts) for error in (0.05, 0.01, 0.002)]
    assert counts[0] < counts[1] <= 7 < counts[2]


@pytest.mark.parametrize("curve", SIGMOIDS.values(), ids=SIGMOIDS)
def test_the_exact_table(curve):
    _, found, exact = outputs(curve)
    assert abs(found - exact).max() < 0.003


@pytest.mark.parametrize("name", ["linear1", "plan", "quadratic2"])
def test_calibration_makes_up_for_a_stand_in(name):
    hidden = conv(normal(16, 8, 1, 1) / 2), sigmoid(*SIGMOIDS["tanh"]), conv(normal(4, 16, 1, 1))
    model, samples = chain((1, 1, 8), *hidden), normal(1000, 1, 1, 8)
    paper, calibrated = (
        snr(
            model,
            approximate(model, Settings(method=m, activation=name), samples[:500]),
            samples[500:],
        )
        for m in ("paper", "calibrated")
    )
    assert calibrated > paper + 3


def test_a_formula_outside_its_domain_takes_the_nearest_value():
    model = chain((1, 1, 1), (floating.Pointwise, {"steps": (floating.Step("sqrt", (0,)),)}))
    found = run_dyadic(approximate(model, Settings(), X), X)
    assert np.all(found[X <= 0] == 0)
    np.testing.assert_allclose(found[X > 1], np.sqrt(X[X > 1]), atol=0.05)


@pytest.mark.parametrize("slopes", [0.01, [0.3, -0.5, 2.0]])
@pytest.mark.parametrize("last", [[], [conv(normal(2, 3, 1, 1))]])
def test_leaky_relus(slopes, last):
    leaky = floating.PRelu, {"slope": np.array(slopes)}
    model = chain((1, 1, 3), affine([1, -2, 0.3], [0.5, 0, -1]), leaky, *last)
    samples = normal(2000, 1, 1, 3)
    assert (
        snr(model, approximate(model, Settings.parse(sets="int8", bits=12), samples), samples) > 40
    )
