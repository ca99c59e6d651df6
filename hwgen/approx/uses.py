"""What becomes of each float tensor, which decides how it is best rounded."""

import numpy as np

from hwgen.approx.numbers import compact
from hwgen.approx.settings import is_selection, weighted_layers
from hwgen.ir import floating
from hwgen.ir.arrays import FloatArray
from hwgen.ir.layer import INPUT, Concat, Gather, Layer, Reshape
from hwgen.ir.network import FloatNetwork

# These give the same result whether a positive gain comes before or after them.
_PASS_GAINS = (
    floating.Affine,
    floating.AveragePool,
    floating.MaxPool,
    floating.PRelu,
    Concat,
    Gather,
    Reshape,
)
# These leave each channel in its place, and about as large as it was.
_KEEP_CHANNELS = (
    floating.AveragePool,
    floating.Clip,
    floating.MaxPool,
    floating.Pad,
    floating.PRelu,
)


def absorbed_tensors(network: FloatNetwork, *, keep_integers: bool) -> set[str]:
    """The tensors whose gains, one for each channel, end up in weights on every path."""
    absorbed: set[str] = set()

    def absorbs(reader: Layer) -> bool:
        match reader:
            case floating.Conv() if is_selection(reader):
                return reader.name in absorbed
            case floating.Conv():
                return reader.step is None or not keep_integers
            case floating.Clip():
                return not reader.low and not reader.high and reader.name in absorbed
            case floating.Pad():
                return reader.value == 0 and reader.name in absorbed
        return isinstance(reader, _PASS_GAINS) and reader.name in absorbed

    for name, readers in reversed(network.readers.items()):
        if readers and all(map(absorbs, readers)):
            absorbed.add(name)
    return absorbed


def channel_influences(network: FloatNetwork) -> dict[str, FloatArray]:
    """For tensors that only feed convolutions: the sum of the squared weights on each channel.

    A faint channel may matter as much as the others, as when a normalisation follows it.
    """
    influences: dict[str, FloatArray] = {}

    def through(reader: Layer) -> FloatArray | None:
        later = influences.get(reader.name)
        match reader:
            case floating.Conv():
                grouped = reader.weights.reshape(reader.groups, -1, *reader.weights.shape[1:])
                return np.ravel(np.einsum("goirc,goirc->gi", grouped, grouped, dtype=np.float64))
            case floating.Affine() if later is not None and compact(reader.scale).ndim < 2:
                return np.asarray(later * compact(reader.scale) ** 2)
        return later if isinstance(reader, _KEEP_CHANNELS) else None

    for name, readers in reversed(network.readers.items()):
        shares = [share for share in map(through, readers) if share is not None]
        if readers and len(shares) == len(readers):
            influences[name] = np.sum(shares, axis=0)
    return influences


def _sums(layer: Layer) -> bool:
    return isinstance(layer, floating.Conv | floating.AveragePool) and not is_selection(layer)


def final_tensors(network: FloatNetwork) -> set[str]:
    """The tensors that reach the output or a model's own quantiser with no sum on the way."""
    final: set[str] = set()
    for name, readers in reversed(network.readers.items()):
        if all(
            isinstance(reader, floating.Quantize) or (reader.name in final and not _sums(reader))
            for reader in readers
        ):
            final.add(name)
    return final


def entering_tensors(network: FloatNetwork) -> set[str]:
    """The input, and what is made of it before any weighted layer."""
    entering, weighted = {INPUT}, {layer.name for layer in weighted_layers(network)}
    for layer in network.layers:
        if layer.name not in weighted and entering.issuperset(layer.inputs):
            entering.add(layer.name)
    return entering


def quantizes_input(network: FloatNetwork) -> bool:
    entering = entering_tensors(network)
    return any(isinstance(x, floating.Quantize) and x.name in entering for x in network.layers)
