"""Estimates of what the two engines take on an iCE40, counted from their circuits."""

from dataclasses import dataclass

from hwgen.adders.graph import AdderGraph
from hwgen.adders.parallel import Chain, Register, parallel_circuit
from hwgen.adders.serial import serial_circuit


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
    loaded = graph.inputs * circuit.input_width
    plain = sum(circuit.delays) + len(circuit.results) * (circuit.interval - 1) * digit_bits
    luts = adders * 2 * digit_bits + loaded + len(circuit.results) * (digit_bits + 1) + 20
    ffs = adders * (digit_bits + 1) + loaded + plain + circuit.latency + 10
    return Cost(luts, ffs, luts + plain + circuit.latency, circuit.latency)
