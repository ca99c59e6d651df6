"""Operators that apply one function to each value."""

import math
from collections.abc import Callable

import numpy as np
from onnx import TensorProto

from hwgen.frontend.formulas import Formula, X
from hwgen.frontend.operators.call import Call, Constant, Operator, Value
from hwgen.frontend.streams import Stream
from hwgen.ir import floating
from hwgen.ir.layer import ArgMax, require

# Exporters write "no limit" as the largest float.
_UNLIMITED = 3e38

Curve = Callable[[Formula, Call], int]


def _number(call: Call, name: str, default: float) -> float:
    return float(call.attribute(name, default))


def _logistic(f: Formula, slope: float) -> int:
    return f.affine(f("tanh", f.affine(X, slope / 2, 0)), 0.5, 0.5)


def _elu(f: Formula, alpha: float, slope: float = 1.0) -> int:
    negative = f.affine(f("exp", f.affine(f("min", X, 0.0), slope, 0)), alpha, -alpha)
    return f("where", f("greater", X, 0.0), X, negative)


def _selu(f: Formula, call: Call) -> int:
    curve = _elu(f, _number(call, "alpha", 1.6732632423543772))
    return f.affine(curve, _number(call, "gamma", 1.0507009873554805), 0)


def _gelu(f: Formula, call: Call) -> int:
    if call.attribute("approximate") == "tanh":
        cubic = f("add", X, f.affine(f("pow", X, 3.0), 0.044715, 0))
        curve = f("tanh", f.affine(cubic, math.sqrt(2 / math.pi), 0))
    else:
        curve = f("erf", f.affine(X, math.sqrt(0.5), 0))
    return f("mul", X, f.affine(curve, 0.5, 0.5))


def _shrink(f: Formula, call: Call) -> int:
    shrunk = f("sub", X, f.affine(f("sign", X), _number(call, "bias", 0), 0))
    return f("where", f("greater", f("abs", X), _number(call, "lambd", 0.5)), shrunk, 0.0)


def _primitive(f: Formula, call: Call) -> int:
    return f(call.node.operator.lower(), X)


_CURVES: dict[str, Curve] = {
    **dict.fromkeys(("Abs", "Ceil", "Floor", "Round", "Sign", "Sqrt"), _primitive),
    **dict.fromkeys(("Erf", "Exp", "Log", "Softplus", "Sin", "Cos", "Tan"), _primitive),
    **dict.fromkeys(("Asin", "Acos", "Atan", "Sinh", "Cosh"), _primitive),
    **dict.fromkeys(("Asinh", "Acosh", "Atanh"), _primitive),
    "Celu": lambda f, c: _elu(f, _number(c, "alpha", 1), 1 / _number(c, "alpha", 1)),
    "Elu": lambda f, c: _elu(f, _number(c, "alpha", 1)),
    "Gelu": _gelu,
    "HardSwish": lambda f, _: f("mul", X, f.clip(f.affine(X, 1 / 6, 0.5), 0, 1)),
    "Mish": lambda f, _: f("mul", X, f("tanh", f("softplus", X))),
    "Not": lambda f, _: f("sub", 1.0, X),
    "Reciprocal": lambda f, _: f("div", 1.0, X),
    "Selu": _selu,
    "Shrink": _shrink,
    "Softsign": lambda f, _: f("div", X, f("add", f("abs", X), 1.0)),
    "Swish": lambda f, c: f("mul", X, _logistic(f, _number(c, "alpha", 1))),
    "ThresholdedRelu": lambda f, c: f("where", f("greater", X, _number(c, "alpha", 1)), X, 0.0),
    "com.microsoft.Gelu": _gelu,
    "com.microsoft.QuickGelu": lambda f, c: f("mul", X, _logistic(f, _number(c, "alpha", 1.702))),
}


def pointwise(call: Call, x: Stream, curve: Curve) -> Stream:
    formula = Formula()
    steps = formula.ending_in(curve(formula, call))
    return call.builder.apply(floating.Pointwise, x, steps=steps)


def _curve(call: Call) -> Stream:
    return pointwise(call, call.stream(), _CURVES[call.node.operator])


def clipped(call: Call, x: Stream, low: float, high: float) -> Stream:
    require(low < _UNLIMITED and high > -_UNLIMITED, "a limit is NaN or infinite")
    return call.builder.apply(
        floating.Clip,
        x,
        low=min(low, high) if low > -_UNLIMITED else None,
        high=high if high < _UNLIMITED else None,
    )


def _clip(call: Call) -> Stream:
    low, high = call.setting("min", 1, -math.inf), call.setting("max", 2, math.inf)
    x, low, high = call.stream(), float(np.array(low).item()), float(np.array(high).item())
    # Between QuantizeLinear and its inverse, a Clip narrows the quantiser to fewer bits.
    source, scale, zero = call.builder.unscaled(x.source)
    quantizer = call.builder.layers.get(source)
    if not isinstance(quantizer, floating.Quantize) or np.any(scale != 1 / quantizer.step):
        return clipped(call, x, low, high)
    first, last = max(low - zero, quantizer.low), min(high - zero, quantizer.high)
    if not (first <= last and float(first).is_integer() and float(last).is_integer()):
        return clipped(call, x, low, high)
    name = call.builder.repeated(quantizer, quantizer.inputs[0], low=int(first), high=int(last))
    return call.builder.affine(Stream(name, x.index), scale, zero)


def _hard_sigmoid(call: Call) -> Stream:
    scale, bias = _number(call, "alpha", 0.2), _number(call, "beta", 0.5)
    return clipped(call, call.builder.affine(call.stream(), scale, bias), 0.0, 1.0)


def _leaky_relu(call: Call) -> Stream:
    slope = np.array(_number(call, "alpha", 0.01))
    return call.builder.apply(floating.PRelu, call.stream(), slope=slope)


def _cast(call: Call) -> Stream:
    x, kind = call.stream(), call.attribute("to")
    is_class = isinstance(call.builder.layers.get(x.source), ArgMax)
    if kind == TensorProto.BOOL:
        return pointwise(call, x, lambda f, _: f("greater", f("abs", X), 0.0))
    if kind == TensorProto.FLOAT or (is_class and kind in (TensorProto.INT32, TensorProto.INT64)):
        return x
    require(
        kind in (TensorProto.INT32, TensorProto.INT64),
        "only casts to floats, bool, int32 and int64 are supported",
    )
    return pointwise(call, x, lambda f, _: f("mul", f("sign", X), f("floor", f("abs", X))))


def _cast_like(call: Call) -> Value:
    x, like = call.value(0), call.value(1)
    is_float = isinstance(like, Stream) or like.values.dtype == np.float32
    require(is_float, "only casts to floats are supported")
    return x if isinstance(x, Stream) else Constant(x.values.astype(np.float32), x.step)


OPERATORS: dict[str, Operator] = {
    **dict.fromkeys(_CURVES, _curve),
    "Cast": _cast,
    "CastLike": _cast_like,
    "Clip": _clip,
    "HardSigmoid": _hard_sigmoid,
    "LeakyRelu": _leaky_relu,
    "PRelu": lambda c: c.builder.apply(floating.PRelu, c.stream(), slope=c.numbers(1)),
    "Relu": lambda c: c.builder.apply(floating.Clip, c.stream(), low=0.0),
    "Sigmoid": lambda c: c.builder.apply(
        floating.Sigmoid, c.stream(), gain=0.5, slope=0.5, offset=0.5
    ),
    "Tanh": lambda c: c.builder.apply(floating.Sigmoid, c.stream()),
}
