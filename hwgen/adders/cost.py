"""Estimates of what the two engines take on an iCE40, counted from their circuits."""

from dataclasses import dataclass

from hwgen.adders.graph import AdderGraph
from hwgen.adders.parallel import Chain, Register, parallel_circuit
from hwgen.adders.serial import LUT_DIGIT_BITS, serial_circuit


@dataclass(frozen=True)
class Cost:
    """LUT4s, flip-flops, the logic cells that both pack into, and clocks from input to output."""

    luts: int
    ffs: int
    cells: int
    latency: int


def parallel_cost(graph: AdderGraph, register_every: int = 1) -> Cost:
    """The cost of `AdderTree`."""
    circuit = parallel_circuit(graph, register_every)
    chains = {n: w for n, w in enumerate(circuit.words, graph.inputs) if isinstance(w, Chain)}
    held = [bit for word in circuit.words if isinstance(word, Register) for bit in word.bits]
    luts = sum(chain.width for chain in chains.values()) + circuit.inverters
    # A cell has one output, so a flip-flop shares it only with a LUT that feeds nothing else.
    read = {bit for chain in chains.values() for bit in chain.left + chain.right}
    packed = sum(bit[0] in chains and bit not in read for bit in held)
    return Cost(luts, len(held), luts + len(held) - packed, circuit.latency)


def serial_cost(graph: AdderGraph, digit_bits: int) -> Cost:
    """The cost of `DigitSerial`, serialisers and control included."""
    circuit = serial_circuit(graph, digit_bits)
    adders = len(circuit.adders) + len(circuit.results)
    on_chains = digit_bits > LUT_DIGIT_BITS
    loaded = graph.inputs * max(circuit.input_width, digit_bits)
    # An input's top digit is loaded or cleared, which its flip-flops do without a LUT.
    selecting = loaded - graph.inputs * (digit_bits - 1)
    collected = len(circuit.results) * (circuit.interval - 1) * digit_bits
    waiting = sum(circuit.delays) + collected + circuit.latency
    counters = 2 * circuit.interval.bit_length() + 4
    opposed = {
        (stream, delay + bit)
        for adder in circuit.adders
        for (stream, delay), wanted in (
            (adder.left, adder.complemented),
            (adder.right, adder.complemented != adder.subtract),
        )
        if on_chains and wanted != circuit.inverted[stream]
        for bit in range(digit_bits)
    }
    constants = len(
        {
            tuple(result.constant >> place & 1 for place in range(bit, result.width, digit_bits))
            for result in circuit.results
            for bit in range(digit_bits)
        }
    )
    logic = adders * (digit_bits + 1 if on_chains else 2 * digit_bits)
    logic += len(opposed) + constants + 2 * counters + len(circuit.results)
    ffs = adders * (digit_bits + 1) + loaded + waiting + counters
    # The carry enters a chain through a cell of its own.
    cells = logic + loaded + waiting + adders * on_chains
    return Cost(logic + selecting, ffs, cells, circuit.latency)
