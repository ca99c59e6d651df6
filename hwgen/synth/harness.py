"""A three-pin wrapper that lets a core of any width be placed, and its ports be timed.

It is one shift register. Each stage drives one input of the core, and takes in up to three outputs
through the exclusive-or that its own logic cell has room for. It is added to the finished netlist,
so it can neither remove nor change any of the core's logic.
"""

import itertools
from typing import Any

Bit = int | str
"""A net's number in a Yosys JSON netlist, or a constant."""

PREFIX = "hwgen_harness"
_XOR4 = f"{0x6996:016b}"


def _cell(kind: str, parameters: dict[str, str], output: str, **pins: Bit) -> dict[str, Any]:
    return {
        "hide_name": 0,
        "type": kind,
        "parameters": parameters,
        "attributes": {},
        "port_directions": {pin: "output" if pin == output else "input" for pin in pins},
        "connections": {pin: [bit] for pin, bit in pins.items()},
    }


def _stage(target: str, clock: Bit, terms: list[Bit], middle: Bit, result: Bit) -> list[Any]:
    a, b, c, d = [*terms, "0", "0", "0"][:4]
    if target == "ice40":
        return [
            _cell("SB_LUT4", {"LUT_INIT": _XOR4}, "O", I0=a, I1=b, I2=c, I3=d, O=middle),
            _cell("SB_DFF", {}, "Q", C=clock, D=middle, Q=result),
        ]
    modes = {"CEMUX": "1 ", "CLKMUX": "CLK", "LSRMUX": "LSR", "REGSET": "RESET", "GSR": "DISABLED"}
    return [
        _cell("LUT4", {"INIT": _XOR4}, "Z", A=a, B=b, C=c, D=d, Z=middle),
        _cell("TRELLIS_FF", modes, "Q", CLK=clock, LSR="0", DI=middle, Q=result),
    ]


def wrap(module: dict[str, Any], target: str) -> int:
    """Put the harness around a module of a JSON netlist, and return its number of logic cells."""
    used = {
        bit
        for cell in module["cells"].values()
        for bits in cell["connections"].values()
        for bit in bits
    }
    named = (bit for net in module["netnames"].values() for bit in net["bits"])
    fresh = itertools.count(1 + max((b for b in (*used, *named) if isinstance(b, int)), default=1))
    ports = module["ports"]
    clock = ports.pop("clk")["bits"][0] if "clk" in ports else next(fresh)

    def nets(direction: str) -> list[Bit]:
        chosen = (port for port in ports.values() if port["direction"] == direction)
        bits = (bit for port in chosen for bit in port["bits"])
        return [bit for bit in dict.fromkeys(bits) if isinstance(bit, int)]

    outputs = nets("output")
    inputs = [bit for bit in nets("input") if bit in used or bit in outputs]
    stages = max(len(inputs), -(-len(outputs) // 3), 1)
    first = next(fresh)
    previous: Bit = first
    for number in range(stages):
        result = inputs[number] if number < len(inputs) else next(fresh)
        terms = [previous, *outputs[3 * number : 3 * number + 3]]
        for part, cell in enumerate(_stage(target, clock, terms, next(fresh), result)):
            module["cells"][f"{PREFIX}_{number}_{part}"] = cell
        previous = result
    pins = {"clk": clock, f"{PREFIX}_in": first, f"{PREFIX}_out": previous}
    module["ports"] = {
        name: {"direction": "output" if name.endswith("out") else "input", "bits": [bit]}
        for name, bit in pins.items()
    }
    for name, bit in pins.items():
        module["netnames"][name] = {"hide_name": 0, "bits": [bit], "attributes": {}}
    return stages
