"""Counters whose flags are registered, so that no comparison lies on a handshake's path."""

from collections.abc import Sequence

from amaranth.hdl import Const, Module, Mux, Signal, Value

from hwgen.plan.blocks.windows import Axis


class Counter:
    """Counts from 0 to `count - 1` and starts again, on the clocks where `step` is high."""

    def __init__(self, m: Module, count: int, step: Value, name: str) -> None:
        self._m, self.count, self.step, self._name = m, count, step, name
        self.value: Value = Const(0, 1)
        self.last: Value = Const(1)
        if count == 1:
            return
        self.value = self.last = value = Signal(range(count), name=name)
        wraps_itself = count.bit_count() == 1
        if count > 2:
            self.last = last = Signal(name=f"{name}_last")
            with m.If(step):
                m.d.sync += last.eq(value == count - 2)
        with m.If(step):
            m.d.sync += value.eq(value + 1 if wraps_itself else Mux(self.last, 0, value + 1))

    @property
    def wraps(self) -> Value:
        return self.step if self.count == 1 else self.step & self.last

    def _at(self, position: int) -> Value:
        return self.last if position % self.count == self.count - 1 else self.value == position

    def between(self, start: int, stop: int) -> Value:
        """A flag for `start <= value < stop`."""
        if stop - start >= self.count:
            return Const(1)
        m, flag = self._m, Signal(name=f"{self._name}_in_{start}_{stop}", init=start == 0)
        with m.If(self.step):
            m.d.sync += flag.eq(self._at(start - 1) | flag & ~self._at(stop - 1))
        return flag

    def window_ends(self, axis: Axis) -> Value:
        """A flag for the positions at which a window along `axis` is complete."""
        ends = axis.ends
        if axis.stride == 1 or len(ends) == 1:
            return self.between(ends[0], ends[-1] + 1)
        if axis.stride.bit_count() == 1:
            bits = axis.stride.bit_length() - 1
            in_phase = self.value[:bits] == ends[0] % axis.stride
        else:
            m, phase = self._m, Signal(range(axis.stride), name=f"{self._name}_phase")
            with m.If(self.step):
                m.d.sync += phase.eq(Mux(self.last | (phase == axis.stride - 1), 0, phase + 1))
            in_phase = phase == ends[0] % axis.stride
        return in_phase & self.between(ends[0] if ends[0] >= axis.stride else 0, self.count)


def nested(m: Module, step: Value, **counts: int) -> Sequence[Counter]:
    """An odometer, outermost first."""
    counters: list[Counter] = []
    for name, count in reversed(counts.items()):
        counters.insert(0, Counter(m, count, step, name))
        step = counters[0].wraps
    return counters
