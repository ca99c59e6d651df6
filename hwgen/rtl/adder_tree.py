"""The unrolled engine: a constant matrix product on carry chains, one product a clock."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Shape, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hwgen.adders import AdderGraph
from hwgen.adders.graph import Interval
from hwgen.adders.parallel import Bits, Chain, parallel_circuit, runs


def product_layouts(
    graph: AdderGraph, input_shape: Shape, output_shape: Shape
) -> tuple[data.ArrayLayout, data.ArrayLayout]:
    """The layouts of a product's inputs and outputs, which must hold the graph's ranges."""
    _require_fit("input_shape", input_shape, graph.input_range)
    for interval in graph.output_intervals:
        _require_fit("output_shape", output_shape, interval)
    return (
        data.ArrayLayout(input_shape, graph.inputs),
        data.ArrayLayout(output_shape, len(graph.outputs)),
    )


def _require_fit(name: str, shape: Shape, interval: Interval) -> None:
    if any(Const(end, shape).value != end for end in interval):
        raise ValueError(f"{name} {shape!r} cannot hold {interval[0]} to {interval[1]}; widen it")


class AdderTree(wiring.Component):
    """`y = x @ matrix`, exactly, for `x` within the graph's input range.

    A register follows every `register_every` adders and the last one; 0 gives none. `y` follows
    `x` by `latency` clocks on which `en` is high. No register is reset.
    """

    def __init__(
        self, graph: AdderGraph, *, input_shape: Shape, output_shape: Shape, register_every: int = 1
    ) -> None:
        inputs, outputs = product_layouts(graph, input_shape, output_shape)
        self._circuit = parallel_circuit(graph, register_every)
        self.latency = self._circuit.latency
        super().__init__({"x": In(inputs), "y": Out(outputs), "en": In(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        words: list[Value] = list(self.x)

        def gather(bits: Bits) -> Value:
            parts = []
            for word, start, length, repeated in runs(bits):
                if word is None:
                    parts.append(Const(0, length))
                elif repeated:
                    parts.append(words[word][start].replicate(length))
                else:
                    parts.append(words[word][start : start + length])
            return Cat(parts)

        loads = []
        for number, word in enumerate(self._circuit.words, len(words)):
            if isinstance(word, Chain):
                left, right = gather(word.left), gather(word.right)
                if word.complemented:
                    left = ~left
                total = left - right if word.subtract != word.complemented else left + right
                attrs = {"keep": 1} if word.keep else {}
                stored = Signal(word.width, name=f"sum{number}", attrs=attrs)
                m.d.comb += stored.eq(_flipped(total[: word.width], word.lut_mask))
            else:
                stored = Signal(word.width, name=f"held{number}", reset_less=True)
                loads.append(stored.eq(_flipped(gather(word.bits), word.inverted)))
            words.append(_flipped(stored, word.inverted))
        with m.If(self.en):
            m.d.sync += loads
        width = self.y.shape().elem_shape.width
        m.d.comb += self.y.eq(
            Cat(gather(output.resized(width)) for output in self._circuit.outputs)
        )
        return m


def _flipped(value: Value, mask: int) -> Value:
    return value ^ mask if mask else value
