"""What becomes of each float tensor, which decides how it is best rounded."""

from hwgen.approx.settings import is_selection
from hwgen.ir import floating
from hwgen.ir.layer import Concat, Gather, Layer, Reshape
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
