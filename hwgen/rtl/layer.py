"""A planned stage as one component: its blocks, joined by streams."""

from collections import Counter
from typing import Any

from amaranth.hdl import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hwgen.plan.blocks import folded, graph_engines, pointwise, ring, transport, windows
from hwgen.plan.blocks.base import Block
from hwgen.plan.stage import Stage
from hwgen.rtl.boot import BootRam
from hwgen.rtl.branching import Interleave, JoinComponent, Sum
from hwgen.rtl.folded import FoldedEngine
from hwgen.rtl.framing import Entrance, Exit
from hwgen.rtl.graph_engines import SerialEngine, UnrolledEngine
from hwgen.rtl.line_window import Slices, SlidingWindow
from hwgen.rtl.lookup import LookupTable
from hwgen.rtl.padding import Border
from hwgen.rtl.pooling import ArgMax, AxisPool
from hwgen.rtl.regroup import Gearbox
from hwgen.rtl.ring import RingBuffer
from hwgen.rtl.scaling import ShiftAddScaler
from hwgen.rtl.streams import BlockComponent, Skid

# Block -> its instance's name, and its component.
COMPONENTS: dict[type[Block], tuple[str, type[BlockComponent[Any]]]] = {
    folded.Folded: ("engine", FoldedEngine),
    graph_engines.Serial: ("engine", SerialEngine),
    graph_engines.Unrolled: ("engine", UnrolledEngine),
    pointwise.Lookup: ("lookup", LookupTable),
    pointwise.Scaler: ("scale", ShiftAddScaler),
    ring.Ring: ("ring", RingBuffer),
    transport.Interleaver: ("concat", Interleave),
    transport.Padder: ("pad", Border),
    transport.Regroup: ("gearbox", Gearbox),
    transport.Summer: ("add", Sum),
    windows.LineWindow: ("window", SlidingWindow),
    windows.Pooler: ("pool", AxisPool),
    windows.Slicer: ("slices", Slices),
    windows.Winner: ("argmax", ArgMax),
}


class LayerModule(wiring.Component):
    """From the streams `i` to `o`.

    A port's stage also has `last`. One whose weights come from outside has `weights`: words for
    every frame, or bytes after reset.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        members = {f"i{n}": In(stream.Signature(f.bits)) for n, f in enumerate(stage.sources)}
        inputs = list(members)
        members["o"] = Out(stream.Signature(stage.result.bits))
        for block in stage.trunk:
            if isinstance(block, transport.Framer):
                members["last"] = Out(1) if stage.inputs else In(1)
            if isinstance(block, folded.Folded) and block.supply != "rom":
                bits = 8 if block.supply == "boot" else block.store.width
                members["weights"] = In(stream.Signature(bits))
        super().__init__(members)
        self.inputs = [getattr(self, name) for name in inputs]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        uses: Counter[str] = Counter()

        def extend(blocks: tuple[Block, ...], tails: list[Any]) -> list[Any]:
            for block in blocks:
                name, component = self._component(m, block)
                uses[name] += 1
                m.submodules[name + (str(uses[name]) if uses[name] > 1 else "")] = component
                heads = component.inputs if isinstance(component, JoinComponent) else [component.i]
                for tail, head in zip(tails, heads, strict=True):
                    wiring.connect(m, tail, head)
                tails = [component.o]
            return tails

        tails = []
        for i, branch in zip(self.inputs, self._stage.branches, strict=True):
            tails += extend(branch, [wiring.flipped(i)])
        (tail,) = extend(self._stage.trunk, tails)
        wiring.connect(m, tail, wiring.flipped(self.o))
        return m

    def _component(self, m: Module, block: Block) -> tuple[str, BlockComponent[Any]]:
        component: BlockComponent[Any]
        if isinstance(block, transport.Framer):
            if self._stage.inputs:
                component = Exit(block)
                m.d.comb += self.last.eq(component.last)
            else:
                component = Entrance(block)
                m.d.comb += component.last.eq(self.last)
            return "frame", component
        name, kind = COMPONENTS[type(block)]
        component = kind(block)
        if isinstance(block, folded.Folded) and block.supply != "rom":
            feed = BootRam(block.store) if block.supply == "boot" else Skid(block.store.width)
            m.submodules.codes = feed
            wiring.connect(m, wiring.flipped(self.weights), feed.i)
            wiring.connect(m, feed.o, component.codes)
        return name, component
