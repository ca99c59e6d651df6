"""The top level: the layers, joined up, behind AXI4-Stream ports."""

from typing import Any

from amaranth.hdl import Cat, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hwgen.plan.design import Plan
from hwgen.plan.stage import Stage
from hwgen.rtl.boot import Dealer
from hwgen.rtl.branching import Fork
from hwgen.rtl.layer import LayerModule
from hwgen.rtl.streams import lanes_of, offer, resized


def _axis(prefix: str, data_bytes: int, *, entering: bool) -> dict[str, wiring.Member]:
    forward, backward = (In, Out) if entering else (Out, In)
    return {
        f"{prefix}_tdata": forward(8 * data_bytes),
        f"{prefix}_tvalid": forward(1),
        f"{prefix}_tready": backward(1),
        f"{prefix}_tlast": forward(1),
    }


class Core(wiring.Component):
    """Its ports are those of `plan.interface`. No path leads from an input to an output."""

    def __init__(self, plan: Plan) -> None:
        self._plan, ports = plan, plan.interface
        members = _axis(ports.input.prefix, ports.input.data_bytes, entering=True)
        members |= _axis(ports.output.prefix, ports.output.data_bytes, entering=False)
        for port in ports.weights:
            members |= _axis(port.prefix, port.data_bytes, entering=True)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        layers = {stage: LayerModule(stage) for stage in plan.stages}
        for stage, layer in layers.items():
            # The prefix keeps an instance's name apart from every signal's.
            m.submodules[f"u_{plan.identifiers[stage]}"] = layer
        self._join_layers(m, layers)
        self._feed_weights(m, layers)

        first, last = plan.stages[0], plan.stages[-1]
        step, bits = 8 * plan.interface.input.lane_bytes, first.result.format.bits
        data = self.s_axis_tdata
        lanes = Cat(data[start : start + bits] for start in range(0, len(data), step))
        self._receive(m, "s_axis", layers[first].inputs[0], lanes)

        o, step = layers[last].o, 8 * plan.interface.output.lane_bytes
        m.d.comb += [
            layers[first].last.eq(self.s_axis_tlast),
            self.m_axis_tdata.eq(Cat(resized(x, step) for x in lanes_of(o.payload, last.result))),
            self.m_axis_tvalid.eq(o.valid),
            self.m_axis_tlast.eq(layers[last].last),
            o.ready.eq(self.m_axis_tready),
        ]
        return m

    def _receive(self, m: Module, prefix: str, sink: Any, payload: Value) -> None:
        offer(m, sink, payload, getattr(self, f"{prefix}_tvalid"))
        m.d.comb += getattr(self, f"{prefix}_tready").eq(sink.ready)

    def _join_layers(self, m: Module, layers: dict[Stage, LayerModule]) -> None:
        readers: dict[str | None, list[Any]] = {stage.tensor: [] for stage in layers}
        for stage, layer in layers.items():
            for name, i in zip(stage.inputs, layer.inputs, strict=False):
                readers[name].append(i)
        for stage, layer in layers.items():
            sinks, sources = readers[stage.tensor], [layer.o]
            if len(sinks) > 1:
                fork = Fork(stage.result.bits, len(sinks))
                m.submodules[f"u_{self._plan.identifiers[stage]}__fork"] = fork
                wiring.connect(m, layer.o, fork.i)
                sources = fork.o
            for source, sink in zip(sources, sinks, strict=False):
                wiring.connect(m, source, sink)

    def _feed_weights(self, m: Module, layers: dict[Stage, LayerModule]) -> None:
        for port, engines in self._plan.weight_ports.items():
            sink, *_ = sinks = [layers[stage].weights for stage in engines]
            if not port.every_frame:
                sizes = [engine.word_bytes * engine.store.depth for engine in engines.values()]
                m.submodules[f"u_{port.prefix}__dealer"] = dealer = Dealer(sizes)
                for source, each in zip(dealer.o, sinks, strict=True):
                    wiring.connect(m, source, each)
                sink = dealer.i
            self._receive(m, port.prefix, sink, getattr(self, f"{port.prefix}_tdata"))
