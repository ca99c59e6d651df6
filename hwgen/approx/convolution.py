"""Lowering a convolution: its input's constants go into the weights, which are then rounded."""

from dataclasses import dataclass

import numpy as np

from hwgen.approx.graph import Graph, Value
from hwgen.approx.numbers import compact, floats
from hwgen.approx.settings import DEFAULT_SET, Settings
from hwgen.approx.weights import Weights, constrained_weights, nearest_weights, own_weights
from hwgen.ir import dyadic, floating
from hwgen.ir.arrays import FloatArray
from hwgen.ir.sets import PAPER_SETS, DyadicSet
from hwgen.progress import notice


@dataclass(frozen=True, eq=False)
class Job:
    layer: floating.Conv
    members: DyadicSet | None
    """None keeps a quantised layer's own integers."""
    settings: Settings
    targets: FloatArray | None
    """The float layer's outputs on the samples, for the calibrated method."""
    free_scales: bool


def is_dense(layer: floating.Conv, value: Value) -> bool:
    """Whether each weight meets one place of the input, so that it can take any constants."""
    return layer.window.kernel == value.tensor.shape[:2] and not any(layer.padding)


def _by_weight(constants: FloatArray, layer: floating.Conv) -> FloatArray:
    """An input's constants, to broadcast against groups x outputs x inputs x rows x columns."""
    frame = constants.reshape((1,) * (3 - constants.ndim) + constants.shape)
    frame = np.broadcast_to(frame, (*frame.shape[:2], layer.weights.shape[1] * layer.groups))
    return frame.transpose(2, 0, 1).reshape(layer.groups, 1, -1, *frame.shape[:2])


def _rounded(job: Job, weights: FloatArray, value: Value) -> Weights:
    layer, settings, members = job.layer, job.settings, job.members or DEFAULT_SET
    by_kernel = settings.scales == "kernel"
    if settings.constraints and layer.window.taps > 1:
        return constrained_weights(weights, members, settings.constraints)
    if job.targets is None:
        return nearest_weights(weights, members, by_kernel=by_kernel)
    from hwgen.approx.calibrated import calibrated_weights
    from hwgen.approx.regression import Observations

    # The regression sees integers, so the outputs move to their binary point.
    seen = Observations.drawn(value.tensor.samples, layer.window, job.targets)
    seen = Observations(seen.inputs, np.ldexp(seen.outputs, value.tensor.format.frac))
    return calibrated_weights(
        weights,
        layer.groups,
        seen,
        members,
        by_kernel=by_kernel,
        free_scales=job.free_scales,
        thrift=settings.thrift,
    )


def select(graph: Graph, layer: floating.Conv, value: Value) -> Value:
    """A convolution that picks channels, whose constants go with them."""
    picks = layer.weights[:, :, 0, 0]
    entries = layer.weights.astype(np.int8)
    fields = {"entries": entries, "weight_set": PAPER_SETS[1], "window": layer.window}
    tensor = graph.add(dyadic.Conv, layer.name, value.tensor, **fields)
    gain, offset = (picks @ np.broadcast_to(c, picks.shape[1]) for c in (value.gain, value.offset))
    # An empty channel is zero under any gain, and with the others' the tensor may stay plain.
    gain = np.where(picks.any(axis=1), gain, value.gain.flat[0])
    return Value(tensor, compact(gain), compact(offset + layer.bias))


def convolve(graph: Graph, job: Job, value: Value) -> Value:
    """`value` is narrow and padded."""
    layer = job.layer
    grouped = layer.weights.reshape(layer.groups, -1, *layer.weights.shape[1:])
    gains = _by_weight(value.gain, layer)
    weights = (grouped * gains.astype(grouped.dtype)).reshape(layer.weights.shape)
    bias = floats(layer.bias)
    if value.offset.any():
        offsets = np.broadcast_to(_by_weight(value.offset, layer), grouped[:, :1].shape)[:, 0]
        bias = bias + np.einsum("goirc,girc->go", grouped, offsets).ravel()
    own = None
    if job.members is None and layer.step is not None:
        group_gains = abs(gains).max(axis=(1, 2, 3, 4)).repeat(grouped.shape[1])
        own = own_weights(weights, layer.step.reshape(-1) * group_gains)
        if own is None:
            notice(
                f"layer {layer.name!r} cannot keep its own integers, and gets {DEFAULT_SET.name}"
            )
    rounded = own or _rounded(job, weights, value)
    tensor = graph.add(
        dyadic.Conv,
        layer.name,
        value.tensor,
        entries=rounded.entries,
        weight_set=rounded.members,
        window=layer.window,
        groups=layer.groups,
        kernel_scales=rounded.kernel_scales,
    )
    scales = rounded.output_scales
    if job.targets is not None and own is None:
        means = [
            each.mean(axis=(0, 1, 2), dtype=np.float64) for each in (job.targets, tensor.samples)
        ]
        bias = means[0] - scales * tensor.format.real(means[1])
    return Value(tensor, compact(scales), compact(bias), narrow=False)
