"""From a float network to a dyadic one: sets, scales, calibration, activations and formats."""

from hwgen.approx.constraints import Constraints
from hwgen.approx.counts import Operations, count_operations, layer_operations
from hwgen.approx.fidelity import layer_errors, sample_budget
from hwgen.approx.kernel import Kernel, approximate_kernel
from hwgen.approx.lowering import approximate
from hwgen.approx.settings import ACTIVATIONS, Settings, parse_set, weighted_layers

__all__ = [
    "ACTIVATIONS",
    "Constraints",
    "Kernel",
    "Operations",
    "Settings",
    "approximate",
    "approximate_kernel",
    "count_operations",
    "layer_errors",
    "layer_operations",
    "parse_set",
    "sample_budget",
    "weighted_layers",
]
