"""A constant matrix product as one Verilog module.

The circuit is `AdderTree`'s. It is written out directly, which is many times faster than going
through Amaranth and gives a file that a person can read.
"""

from dataclasses import replace

from hwgen.adders import AdderGraph
from hwgen.adders.graph import signed_width
from hwgen.adders.parallel import Bits, Chain, ParallelCircuit, parallel_circuit, runs


def matrix_verilog(
    graph: AdderGraph, *, target: str | None = None, register_every: int = 0, name: str = "matrix"
) -> str:
    """Verilog-2005 with signed ports `x0`… and `y0`…, each as narrow as its range allows.

    `target` defaults to the one that the graph was solved for. With `register_every` above 0 the
    module is pipelined, and has a clock `clk` and a clock enable `en`.
    """
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(f"{name!r} is not a Verilog identifier")
    circuit = parallel_circuit(replace(graph, target=target or graph.target), register_every)
    input_width = signed_width(graph.input_range)
    output_widths = [signed_width(interval) for interval in graph.output_intervals]
    ports = ["input wire clk", "input wire en"] if register_every else []
    ports += [f"input wire signed [{input_width - 1}:0] x{i}" for i in range(graph.inputs)]
    ports += [f"output wire signed [{width - 1}:0] y{j}" for j, width in enumerate(output_widths)]
    low, high = graph.input_range
    timing = f"y follows x by {circuit.latency} clocks on which en is high"
    lines = [
        f"// y = x * W for a constant {graph.inputs} x {len(graph.outputs)} matrix W, by hwgen.",
        f"// Exact for inputs from {low} to {high}; {graph.adders} adders, {graph.depth} deep; "
        f"{timing if register_every else 'combinational'}.",
        "/* verilator lint_off UNUSEDSIGNAL */",
        f"module {name} (",
        ",\n".join(f"  {port}" for port in ports),
        ");",
        *_body(circuit, [input_width] * graph.inputs, output_widths),
        "endmodule",
        "/* verilator lint_on UNUSEDSIGNAL */",
    ]
    return "\n".join(lines) + "\n"


def _body(circuit: ParallelCircuit, input_widths: list[int], output_widths: list[int]) -> list[str]:
    words = [(f"x{index}", width) for index, width in enumerate(input_widths)]

    def gather(bits: Bits) -> str:
        parts = []
        for word, start, length, repeated in runs(bits):
            if word is None:
                parts.append(f"{length}'b0")
                continue
            name, width = words[word]
            if repeated:
                parts.append(f"{{{length}{{{name}[{start}]}}}}")
            elif length == width:
                parts.append(name)
            else:
                top = f"{start + length - 1}:" if length > 1 else ""
                parts.append(f"{name}[{top}{start}]")
        return parts[0] if len(parts) == 1 else "{" + ", ".join(reversed(parts)) + "}"

    lines = []
    for number, word in enumerate(circuit.words):
        span = f"[{word.width - 1}:0]"
        if isinstance(word, Chain):
            name = f"s{number}"
            left = "~" * word.complemented + gather(word.left)
            operator = "-" if word.subtract != word.complemented else "+"
            total = f"{left} {operator} {gather(word.right)}"
            if word.lut_mask:
                total = _flipped(f"({total})", word.width, word.lut_mask)
            keep = "(* keep *) " if word.keep else ""
            lines += [f"  {keep}wire {span} {name};", f"  assign {name} = {total};"]
        else:
            name = f"r{number}"
            loaded = _flipped(gather(word.bits), word.width, word.inverted)
            lines += [
                f"  reg {span} {name};",
                f"  always @(posedge clk) if (en) {name} <= {loaded};",
            ]
        if word.inverted:
            lines.append(f"  wire {span} {name}t = {_flipped(name, word.width, word.inverted)};")
            name += "t"
        words.append((name, word.width))
    for index, (output, width) in enumerate(zip(circuit.outputs, output_widths, strict=True)):
        lines.append(f"  assign y{index} = {gather(output.resized(width))};")
    return lines


def _flipped(expression: str, width: int, mask: int) -> str:
    if mask == (1 << width) - 1:
        return f"~{expression}"
    return f"{expression} ^ {width}'h{mask:x}" if mask else expression
