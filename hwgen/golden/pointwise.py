"""The operations that a `Pointwise` layer's formula is made of."""

from collections.abc import Callable

import numpy as np

from hwgen.errors import HwgenError
from hwgen.ir.arrays import FloatArray
from hwgen.ir.floating import Step


def _erf(x: FloatArray) -> FloatArray:
    from scipy.special import erf

    return np.asarray(erf(x))


# Name -> number of operands, function.
OPERATIONS: dict[str, tuple[int, Callable[..., FloatArray]]] = {
    "abs": (1, np.abs),
    "acos": (1, np.arccos),
    "acosh": (1, np.arccosh),
    "add": (2, np.add),
    "asin": (1, np.arcsin),
    "asinh": (1, np.arcsinh),
    "atan": (1, np.arctan),
    "atanh": (1, np.arctanh),
    "ceil": (1, np.ceil),
    "cos": (1, np.cos),
    "cosh": (1, np.cosh),
    "div": (2, np.divide),
    "equal": (2, np.equal),
    "erf": (1, _erf),
    "exp": (1, np.exp),
    "floor": (1, np.floor),
    "greater": (2, np.greater),
    "log": (1, np.log),
    "max": (2, np.maximum),
    "min": (2, np.minimum),
    "mul": (2, np.multiply),
    "pow": (2, np.power),
    "round": (1, np.rint),
    "sign": (1, np.sign),
    "sin": (1, np.sin),
    "sinh": (1, np.sinh),
    "softplus": (1, lambda x: np.logaddexp(x, 0)),
    "sqrt": (1, np.sqrt),
    "sub": (2, np.subtract),
    "tan": (1, np.tan),
    "tanh": (1, np.tanh),
    "where": (3, np.where),
}


def evaluate(steps: tuple[Step, ...], x: FloatArray) -> FloatArray:
    """The formula's value, which is NaN or infinite outside its domain."""
    values = [x]
    for step in steps:
        if step.operation not in OPERATIONS or OPERATIONS[step.operation][0] != len(step.operands):
            raise HwgenError(f"no operation {step.operation!r} takes {len(step.operands)} values")
        _, function = OPERATIONS[step.operation]
        operands = (values[each] if isinstance(each, int) else each for each in step.operands)
        with np.errstate(all="ignore"):
            values.append(np.broadcast_to(function(*operands), x.shape).astype(x.dtype))
    return values[-1]
