"""What the calibrated method aims at: a layer's float outputs, seen through its activation."""

from dataclasses import dataclass

import numpy as np

from hwgen.approx import curves
from hwgen.ir import floating
from hwgen.ir.arrays import FloatArray
from hwgen.ir.layer import Layer

# The importance that an output keeps where its activation is flat.
_FLOOR = 0.15
_STRETCHES = 2 ** np.linspace(-1, 2, 25)
_STRETCH_SAMPLES = 1024


@dataclass(frozen=True, eq=False)
class Targets:
    outputs: FloatArray
    """Samples x height x width x channels."""
    activation: Layer | None
    """The layer that alone reads them."""
    influence: FloatArray | None
    """How much an error in each channel counts further on, where that is known."""

    def importance(self, outputs: FloatArray) -> FloatArray | None:
        """For patches x channels of outputs, about the square of the activation's slope."""
        match self.activation:
            case floating.Sigmoid(slope=slope):
                return np.asarray(_FLOOR + (1 - np.tanh(slope * outputs) ** 2) ** 2)
            case floating.Clip(low=low, high=None) if low is not None:
                # An error can carry an output across the bend, so the step is softened.
                width = np.maximum(outputs.std(axis=0) / 4, 1e-30)
                return np.asarray(_FLOOR + (1 + np.tanh((outputs - low) / width + 1)) / 2)
        return None

    def stretches(self, outputs: FloatArray, activation: str) -> FloatArray:
        """For each channel, the factor on its outputs that best suits the sigmoid's stand-in."""
        if not isinstance(self.activation, floating.Sigmoid) or activation in ("exact", "fitted"):
            return np.ones(outputs.shape[1])
        x = outputs[:: max(1, len(outputs) // _STRETCH_SAMPLES)]
        exact = curves.curve("exact", x)
        errors = [
            np.sum((curves.curve(activation, k * x) - exact) ** 2, axis=0) for k in _STRETCHES
        ]
        return np.where(np.ptp(errors, axis=0) > 0, _STRETCHES[np.argmin(errors, axis=0)], 1)
