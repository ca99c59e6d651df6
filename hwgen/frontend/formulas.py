"""Functions of one value: writing them down as steps, and seeing simpler layers in them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hwgen.frontend import limits
from hwgen.golden.pointwise import evaluate
from hwgen.ir import floating
from hwgen.ir.floating import Step
from hwgen.ir.layer import Layer

Operand = int | float
"""As in `Step`: an int names a value, and a float is a constant."""

X = 0
"""The formula's input."""

_ROUNDINGS = {"even": "round", "floor": "floor", "ceil": "ceil"}


class Formula:
    """Collects steps. A call adds one, unless it is there already, and names its result."""

    def __init__(self) -> None:
        self.steps: tuple[Step, ...] = ()
        self._known: dict[str, int] = {}

    def __call__(self, operation: str, *operands: Operand) -> int:
        step = Step(operation, operands)
        # By text, because the value 1 and the constant 1.0 compare equal.
        if repr(step) not in self._known:
            self.steps += (step,)
            limits.FORMULA.check(len(self.steps))
            self._known[repr(step)] = len(self.steps)
        return self._known[repr(step)]

    def ending_in(self, result: int) -> tuple[Step, ...]:
        if result == len(self.steps) > 0:
            return self.steps
        return (*self.steps, Step("mul", (result, 1.0)))

    def affine(self, x: int, scale: float, bias: float) -> int:
        x = x if scale == 1 else self("mul", x, float(scale))
        return x if bias == 0 else self("add", x, float(bias))

    def clip(self, x: int, low: float | None, high: float | None) -> int:
        x = x if low is None else self("max", x, float(low))
        return x if high is None else self("min", x, float(high))

    def layer(self, layer: Layer, x: int) -> int:
        """Add the steps of a layer that `is_uniform`."""
        match layer:
            case floating.Affine():
                return self.affine(x, layer.scale.item(), layer.bias.item())
            case floating.Clip():
                return self.clip(x, layer.low, layer.high)
            case floating.PRelu():
                return self("where", self("greater", x, 0.0), x, self("mul", x, layer.slope.item()))
            case floating.Sigmoid():
                curve = self("tanh", self.affine(x, layer.slope, 0))
                return self.affine(curve, layer.gain, layer.offset)
            case floating.Quantize():
                level = self(_ROUNDINGS[layer.rounding], self("div", x, layer.step.item()))
                return self.affine(self.clip(level, layer.low, layer.high), layer.step.item(), 0)
        assert isinstance(layer, floating.Pointwise)
        values = [x]
        for step in layer.steps:
            operands = (values[each] if isinstance(each, int) else each for each in step.operands)
            values.append(self(step.operation, *operands))
        return values[-1]


def is_uniform(layer: Layer | None) -> bool:
    """Whether the layer applies one and the same function to each value."""
    match layer:
        case floating.Affine():
            return layer.scale.size == layer.bias.size == 1
        case floating.PRelu():
            return layer.slope.size == 1
        case floating.Quantize():
            return layer.step.size == 1
    return isinstance(layer, floating.Clip | floating.Sigmoid | floating.Pointwise)


def trace_back(
    layers: Mapping[str, Layer], sources: Sequence[str]
) -> tuple[str, Formula, list[int]] | None:
    """The latest tensor that all `sources` are functions of, and each as a value of a formula."""
    chains = []
    for source in sources:
        chain = [source]
        while is_uniform(layers.get(chain[-1])) and len(chain) <= limits.FORMULA.most:
            chain.append(layers[chain[-1]].inputs[0])
        chains.append(chain)
    root = next((name for name in chains[0] if all(name in chain for chain in chains)), None)
    if root is None:
        return None
    formula, values = Formula(), []
    for chain in chains:
        value = X
        for name in reversed(chain[: chain.index(root)]):
            value = formula.layer(layers[name], value)
        values.append(value)
    return root, formula, values


def recognise(steps: tuple[Step, ...]) -> tuple[type[Layer], dict[str, Any]] | None:
    """A plainer layer with the formula's values, from the tiniest inputs to the hugest."""
    if any(step.operation in ("equal", "floor", "ceil", "round") for step in steps):
        return None  # these can differ from a smooth curve between any probes
    magnitudes = np.geomspace(1e-9, 1e12, 4000)
    x = np.concatenate([-magnitudes, [0.0], magnitudes])
    y = evaluate(steps, x)
    lowest, below, before, zero, after, above, highest = map(
        float, evaluate(steps, np.array([-1e12, -1, -1e-5, 0, 1e-5, 1, 1e12]))
    )

    def equals(curve: Any) -> bool:
        return bool(np.allclose(y, curve, rtol=1e-6, atol=1e-7 * abs(above - below)))

    if not np.isfinite(y).all():
        return None
    if equals((above - zero) * x + zero):
        return floating.Affine, {"scale": np.array([above - zero]), "bias": np.array([zero])}
    low, high = (None if abs(end) > 1e11 else end for end in (lowest, highest))
    if (low, high) != (None, None) and equals(np.clip(x, low, high)):
        return floating.Clip, {"low": low, "high": high}
    if equals(np.where(x < 0, -below * x, x)):
        return floating.PRelu, {"slope": np.array([-below])}
    if (gain := (highest - lowest) / 2) > 0:
        slope = float(np.float32((after - before) / 2e-5 / gain))
        if slope > 0 and equals(gain * np.tanh(slope * x) + zero):
            return floating.Sigmoid, {"gain": gain, "slope": slope, "offset": zero}
    return None
