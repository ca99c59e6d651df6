"""The digit-serial engine: a constant matrix product, a few bits a clock."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hwgen.adders import AdderGraph
from hwgen.adders.serial import Tap, serial_circuit
from hwgen.rtl.adder_tree import product_layouts


class DigitSerial(wiring.Component):
    """`o = i @ matrix`, exactly, for `i` within the graph's input range.

    Takes an input on any clock that is `interval` or more after the last, and offers its product
    `latency` clocks later. Everything halts while a product waits for `o.ready`. Only the control
    state is reset: for the next `latency` clocks `i` is not ready, and zeros flush the rest.
    """

    def __init__(
        self, graph: AdderGraph, *, input_shape: Shape, output_shape: Shape, digit_bits: int
    ) -> None:
        inputs, outputs = product_layouts(graph, input_shape, output_shape)
        self._signed = graph.input_range[0] < 0
        self._circuit = serial_circuit(graph, digit_bits)
        self.interval = self._circuit.interval
        self.latency = self._circuit.latency
        super().__init__({"i": In(stream.Signature(inputs)), "o": Out(stream.Signature(outputs))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        circuit = self._circuit
        digit = circuit.digit_bits
        advance, take, flushing = Signal(), Signal(), Signal(init=1)
        phase = self._control(m, advance, take, flushing)

        updates = []
        lines: list[Value] = []

        def register(name: str, width: int) -> Signal:
            return Signal(width, name=name, reset_less=True)

        def publish(newest: Value) -> None:
            """Make the next stream readable, through a delay line that holds its past bits."""
            delay = circuit.delays[len(lines)]
            if delay:
                past = register(f"past{len(lines)}", delay)
                newest = Cat(past, newest)
                updates.append(past.eq(newest[digit:]))
            lines.append(newest)

        def read(tap: Tap) -> Value:
            start = circuit.delays[tap.stream] - tap.delay
            return lines[tap.stream][start : start + digit]

        def add(name: str, left: Value, right: Value, subtract: bool) -> Value:
            carry = register(f"{name}_carry", 1)
            total, carry_out = _add_digits(left, ~right if subtract else right, carry)
            updates.append(carry.eq(Mux(flushing, subtract, carry_out)))
            return total

        for index, x in enumerate(self.i.payload):
            word = register(f"x{index}", max(circuit.input_width, digit))
            offset = _top_inverted(x[: circuit.input_width]) if self._signed else x
            updates.append(word.eq(Mux(take, offset[: circuit.input_width], word[digit:])))
            publish(word[:digit])
        for left, right, subtract in circuit.adders:
            total = register(f"sum{len(lines)}", digit)
            updates.append(total.eq(add(total.name, read(left), read(right), subtract)))
            publish(total)
        results = []
        for index, (tap, subtract, constant, width) in enumerate(circuit.results):
            word = register(f"y{index}", circuit.interval * digit)
            total = add(word.name, self._constant_digit(constant, phase), read(tap), subtract)
            updates.append(word.eq(Cat(word[digit:], total)))
            results.append(_top_inverted(word[:width]).as_signed())

        with m.If(advance):
            m.d.sync += updates
        for y, term in zip(self.o.payload, circuit.outputs, strict=True):
            m.d.comb += y.eq(0 if term is None else results[term.value].shift_left(term.shift))
        return m

    def _control(self, m: Module, advance: Signal, take: Signal, flushing: Signal) -> Signal:
        """Drive the handshakes. Returns which digit the results' adders see, or `interval`."""
        circuit = self._circuit
        # A token for each product in flight; the first one after reset times the flush.
        tokens = Signal(self.latency, init=1)
        wait = Signal(range(self.interval))
        phase = Signal(range(self.interval + 1), init=self.interval)
        m.d.comb += [
            self.o.valid.eq(tokens[-1] & ~flushing),
            advance.eq(~self.o.valid | self.o.ready),
            self.i.ready.eq(advance & ~flushing & (wait == 0)),
            take.eq(self.i.valid & ~flushing & (wait == 0)),
        ]
        with m.If(advance):
            m.d.sync += tokens.eq(Cat(take, tokens))
            with m.If(tokens[-1]):
                m.d.sync += flushing.eq(0)
            with m.If(take):
                m.d.sync += wait.eq(self.interval - 1)
            with m.Elif(wait != 0):
                m.d.sync += wait.eq(wait - 1)
            with m.If(Cat(take, tokens)[circuit.start] & ~flushing):
                m.d.sync += phase.eq(0)
            with m.Elif(phase != self.interval):
                m.d.sync += phase.eq(phase + 1)
        return phase

    def _constant_digit(self, constant: int, phase: Signal) -> Value:
        """Digit number `phase` of a constant; zero between words."""
        digit = self._circuit.digit_bits
        tables = (
            sum((constant >> (step * digit + bit) & 1) << step for step in range(self.interval))
            for bit in range(digit)
        )
        return Cat(Const(table, self.interval).bit_select(phase, 1) for table in tables)


def _top_inverted(value: Value) -> Value:
    """Between two's complement and offset binary."""
    return Cat(value[:-1], ~value[-1])


def _add_digits(left: Value, right: Value, carry: Value) -> tuple[Value, Value]:
    """The sum of two digits and a carry, and the carry out."""
    if len(left) > 2:
        total = Cat(carry, left) + Cat(1, right)
        return total[1:-1], total[-1]
    # Entering and leaving a carry chain takes as many cells as so short a chain saves.
    differ = left ^ right
    carries = [carry]
    for bit in range(len(left)):
        carries.append(Mux(differ[bit], carries[-1], left[bit]))
    return differ ^ Cat(carries[:-1]), carries[-1]
