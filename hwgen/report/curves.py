"""Each approximated activation beside its float function."""

from dataclasses import dataclass, replace

import numpy as np

from hwgen.approx.curves import PAPER_SLOPE
from hwgen.golden import float_layer, integer_layer
from hwgen.ir import dyadic, floating
from hwgen.ir.arrays import FloatArray
from hwgen.ir.layer import Layer
from hwgen.ir.network import DyadicNetwork, FloatNetwork
from hwgen.report.chart import Chart
from hwgen.report.layers import operation

_MEASURED, _DRAWN, _MOST_CURVES = 1 << 14, 400, 3


@dataclass(frozen=True)
class Curve:
    title: str
    name: str
    form: str
    largest_error: float
    chart: Chart
    reference: str
    approximation: str
    error_chart: Chart
    error: str
    others: int = 0
    """Further layers with the same float function."""


def _as_float(layer: Layer, values: FloatArray) -> FloatArray:
    """Real values of `layer`'s tensor, in the units of the float layer that it stands for."""
    scale = 1.0 if layer.match_scale is None else layer.match_scale.flat[0]
    return values * scale + (0.0 if layer.match_offset is None else layer.match_offset.flat[0])


def _curve(network: DyadicNetwork, layer: Layer, function: Layer) -> Curve | None:
    # A pool that has changed places with the activation is the one that stands for it.
    label = next((each for each in network.layers if each.matches == function.name), None)
    if label is None:
        return None
    source, result = network.formats[layer.inputs[0]], network.formats[layer.name]
    count = min(_MEASURED, source.high - source.low + 1)
    integers = np.rint(np.linspace(source.low, source.high, count)).astype(np.int64)
    x = source.real(integers)
    before = next((each for each in network.layers if each.name == layer.inputs[0]), None)
    if before is not None and before.matches is not None:
        x = _as_float(before, x)
    elif isinstance(function, floating.Sigmoid):
        x *= PAPER_SLOPE / function.slope
    y = _as_float(label, result.real(integer_layer(layer, [integers], [source], result)))
    exact = float_layer(function, [x])
    drawn = np.isfinite(exact)
    if not isinstance(function, floating.Sigmoid):
        # An unbounded function saturates beyond its calibrated range, which would dwarf the rest.
        step = np.ptp(y) / max(1, result.high - result.low)
        drawn &= (y.min() - step <= exact) & (exact <= y.max() + step)
    x, y, exact = x[drawn], y[drawn], exact[drawn]
    if len(x) < 2:
        return None
    error, picks = y - exact, slice(None, None, -(-len(x) // _DRAWN))
    chart, error_chart = Chart.around(x, [*y, *exact], 190), Chart.around(x, [0, *error], 130)
    return Curve(
        title=f"The {'sigmoid' if isinstance(function, floating.Sigmoid) else 'activation'} "
        "and its error",
        name=layer.name,
        form=f"a {operation(layer)}",
        largest_error=float(np.abs(error).max()),
        chart=chart,
        reference=chart.line(x[picks], exact[picks]),
        approximation=chart.line(x[picks], y[picks]),
        error_chart=error_chart,
        error=error_chart.line(x[picks], error[picks]),
    )


def activation_curves(source: FloatNetwork, network: DyadicNetwork) -> list[Curve]:
    """For each distinct float function, the layer that approximates it least well."""
    functions = {layer.name: layer for layer in source.layers}
    groups: dict[object, list[Curve]] = {}
    for layer in network.layers:
        key: object
        match functions.get(layer.name):
            case floating.Sigmoid() as function:
                key = function.gain, function.slope, function.offset
            case floating.Pointwise() as formula:
                key = formula.steps
            case _:
                continue
        is_curve = isinstance(layer, dyadic.Piecewise | dyadic.Table)
        if is_curve and (curve := _curve(network, layer, functions[layer.name])):
            groups.setdefault(key, []).append(curve)
    return [
        replace(max(curves, key=lambda curve: curve.largest_error), others=len(curves) - 1)
        for curves in groups.values()
    ][:_MOST_CURVES]
