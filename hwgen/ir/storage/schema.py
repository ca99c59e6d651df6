"""The schema of network.json: every kind of layer, with its keys.

A change that an older release could not read, or would read wrongly, raises `VERSION`.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, StrictStr
from pydantic import ValidationInfo as Info

from hwgen.ir import dyadic, floating, layer, network
from hwgen.ir.storage import values as v
from hwgen.ir.storage.values import Record

FORMAT = "hwgen-network"
VERSION = 1
MAX_LAYERS = 20_000


class _Layer(Record):
    name: StrictStr
    inputs: Annotated[v.Many[StrictStr], Field(min_length=1)]
    matches: StrictStr | None
    match_scale: v.Reals | None = None
    match_offset: v.Reals | None = None


class _Reshape(_Layer):
    shape: v.Shape


class _Gather(_Layer):
    order: v.Integers


class _Pool(_Layer):
    window: v.Window


class _Conv(_Layer):
    window: v.Window
    groups: v.Extent
    weight_set: v.DyadicSet
    entries: v.Integers
    kernel_scales: v.Dyadics | None


class _Pad(_Layer):
    padding: v.Padding
    fill: v.Integers


class _Rescale(_Layer):
    format: v.Format
    scale: v.Dyadics
    bias: v.Dyadics
    negative_scale: v.Dyadics | None


class _Piecewise(_Layer):
    format: v.Format
    breakpoints: v.Breakpoints
    slopes: v.Dyadics
    intercepts: v.Dyadics


class _Table(_Layer):
    values: v.Integers
    frac: v.Frac


class _FloatPool(_Pool):
    padding: v.Padding


class _FloatConv(_FloatPool):
    groups: v.Extent
    weights: v.Reals
    bias: v.Reals
    step: v.Reals | None


class _FloatPad(_Layer):
    padding: v.Padding
    value: v.Real


class _Affine(_Layer):
    scale: v.Reals
    bias: v.Reals


class _Clip(_Layer):
    low: v.Real | None
    high: v.Real | None


class _PRelu(_Layer):
    slope: v.Reals


class _Sigmoid(_Layer):
    gain: v.Real
    slope: v.Real
    offset: v.Real


class _Pointwise(_Layer):
    steps: v.Many[v.Step]


class _Quantize(_Layer):
    step: v.Reals
    low: v.Integer
    high: v.Integer
    rounding: Literal["even", "floor", "ceil"]


Kinds = dict[str, tuple[type[Record], type[layer.Layer]]]

_MOVING_KINDS: Kinds = {
    "add": (_Layer, layer.Add),
    "concat": (_Layer, layer.Concat),
    "reshape": (_Reshape, layer.Reshape),
    "gather": (_Gather, layer.Gather),
    "argmax": (_Layer, layer.ArgMax),
}
DYADIC_KINDS: Kinds = _MOVING_KINDS | {
    "conv": (_Conv, dyadic.Conv),
    "max_pool": (_Pool, dyadic.MaxPool),
    "sum_pool": (_Pool, dyadic.SumPool),
    "pad": (_Pad, dyadic.Pad),
    "rescale": (_Rescale, dyadic.Rescale),
    "piecewise": (_Piecewise, dyadic.Piecewise),
    "table": (_Table, dyadic.Table),
}
FLOAT_KINDS: Kinds = _MOVING_KINDS | {
    "conv": (_FloatConv, floating.Conv),
    "max_pool": (_FloatPool, floating.MaxPool),
    "average_pool": (_FloatPool, floating.AveragePool),
    "pad": (_FloatPad, floating.Pad),
    "affine": (_Affine, floating.Affine),
    "clip": (_Clip, floating.Clip),
    "prelu": (_PRelu, floating.PRelu),
    "sigmoid": (_Sigmoid, floating.Sigmoid),
    "pointwise": (_Pointwise, floating.Pointwise),
    "quantize": (_Quantize, floating.Quantize),
}


def _one_of(kinds: Kinds) -> tuple[PlainValidator, PlainSerializer]:
    """The annotations of a layer whose key `kind` selects its record."""
    names = {kind: name for name, (_, kind) in kinds.items()}

    def read(fields: Any, info: Info) -> layer.Layer:
        if not isinstance(fields, dict) or str(fields.get("kind")) not in kinds:
            raise ValueError(f"a layer's kind is one of {', '.join(kinds)}")
        record, kind = kinds[fields["kind"]]
        rest = {key: value for key, value in fields.items() if key != "kind"}
        return kind(**dict(record.model_validate(rest, context=info.context)))

    def write(source: layer.Layer, info: SerializationInfo) -> Any:
        name = names[type(source)]
        return {"kind": name} | kinds[name][0].dump(source, info.context)

    return PlainValidator(read), PlainSerializer(write)


class _Network(Record):
    name: StrictStr
    input_shape: v.Shape
    input_layout: v.Layout
    output_layout: v.Layout


class FloatRecord(_Network):
    layers: v.Many[Annotated[Any, *_one_of(FLOAT_KINDS)]] = Field(max_length=MAX_LAYERS)

    def network(self) -> network.FloatNetwork:
        return network.FloatNetwork(**dict(self))


class DyadicRecord(_Network):
    input_format: v.Format
    layers: v.Many[Annotated[Any, *_one_of(DYADIC_KINDS)]] = Field(max_length=MAX_LAYERS)

    def network(self) -> network.DyadicNetwork:
        return network.DyadicNetwork(**dict(self))


class Document(Record):
    """The top level. Each network is validated later, against its own file of arrays."""

    format: StrictStr
    version: v.Extent
    checksum: StrictStr
    files: dict[StrictStr, StrictStr]
    settings: dict[StrictStr, Any]
    network: dict[StrictStr, Any]
    float_network: dict[StrictStr, Any]
