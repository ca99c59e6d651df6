"""Changing the number of lanes of a stream."""

from amaranth.hdl import Cat, Module, Mux

from hwgen.plan.blocks.transport import Regroup
from hwgen.rtl.counters import Counter
from hwgen.rtl.streams import BlockComponent, register


class Gearbox(BlockComponent[Regroup]):
    """A shift register as wide as the wider side, with a latency of one clock.

    The narrow side can move a beat every clock, unless the block is lazy.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        i, o, block = self.i, self.o, self.block
        narrow, wide = sorted((len(i.payload), len(o.payload)))
        held = register(wide, "held")
        m.d.comb += o.payload.eq(held)
        if block.widens:
            part = Counter(m, block.ratio, i.valid & i.ready, "part")
            m.d.comb += i.ready.eq(~o.valid | o.ready)
            with m.If(part.step):
                m.d.sync += held.eq(Cat(held[narrow:], i.payload))
            m.d.sync += o.valid.eq(part.wraps | ~i.ready)
            return m
        part = Counter(m, block.ratio, o.valid & o.ready, "part")
        m.d.comb += i.ready.eq(~o.valid if block.lazy else ~o.valid | o.ready & part.last)
        loads = ~o.valid if block.lazy else ~o.valid | part.last
        with m.If(~o.valid | o.ready):
            m.d.sync += held.eq(Mux(loads, i.payload, Cat(held[narrow:], i.payload[-narrow:])))
        m.d.sync += o.valid.eq(i.valid & i.ready | o.valid & ~part.wraps)
        return m
