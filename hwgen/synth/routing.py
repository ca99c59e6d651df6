"""Placing and routing with nextpnr."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hwgen.plan.devices import Device
from hwgen.synth.tools import finished_tool

ROUTED_TARGETS = ("ice40", "ecp5")
NETLIST = "netlist.json"
_LOGIC_CELL = {"ice40": "ICESTORM_LC", "ecp5": "TRELLIS_COMB"}
_NO_ROOM = re.compile(
    r"ERROR: .*(unable to (place|find legal)|failed to (place|expand|route))", re.I
)


@dataclass(frozen=True)
class Routing:
    cells: int
    """Logic cells after packing."""
    problem: str | None
    """Why the design does not fit."""
    fmax_mhz: float | None = None
    critical_path: tuple[str, ...] = ()
    clocks: tuple[tuple[str, float, float], ...] = ()
    """Each clock's name, with the MHz that it reaches and that it needs."""


def place_and_route(
    device: Device, folder: Path, *, clock_mhz: float, seed: int, options: Sequence[str] = ()
) -> Routing:
    """Run nextpnr on the netlist in `folder`. With `--pack-only` there are no timing figures."""
    chip = device.name.removeprefix("ecp5-").replace("f", "k")
    arguments = f"--{chip} --package {device.package} --json {NETLIST} --report timing.json"
    arguments += f" --freq {clock_mhz:g} --seed {seed:d} --timing-allow-fail"
    # More weight on critical paths than the default gives a faster clock in no more time.
    arguments += " --placer-heap-timingweight 30 --placer-heap-critexp 4"
    with finished_tool(f"nextpnr-{device.target}", [*arguments.split(), *options], folder) as child:
        log = child.output
        usage = {
            name: (int(used), int(available))
            for name, used, available in re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log)
        }
        problem = "; ".join(
            f"it needs {used:,} {name} and the {device.name} has {available:,}"
            for name, (used, available) in usage.items()
            if used > available
        )
        if not problem and not child.succeeded and _NO_ROOM.search(log):
            problem = f"nextpnr finds no room: {child.complaint}"
        if not problem:
            child.check("nextpnr failed")
    cells = usage[_LOGIC_CELL[device.target]][0]
    if problem or "--pack-only" in options:
        return Routing(cells, problem or None)
    report = json.loads((folder / "timing.json").read_text("utf-8"))
    clocks = tuple((name, c["achieved"], c["constraint"]) for name, c in report["fmax"].items())
    if not clocks:
        return Routing(cells, None)
    tightest, fmax, _ = min(clocks, key=lambda clock: clock[1] / clock[2])
    paths = (
        each["path"]
        for each in report["critical_paths"]
        if each["from"].endswith(tightest) and each["to"].endswith(tightest)
    )
    return Routing(cells, None, round(fmax, 2), _describe(next(paths, [])), clocks)


def _describe(path: list[dict[str, Any]]) -> tuple[str, ...]:
    """A line for each signal on a timing path, with the time at which it arrives."""
    steps: list[tuple[str, float, int]] = []
    time = wires = 0.0
    for step in path:
        time += step["delay"]
        if step["type"] == "routing":
            wires += step["delay"]
            # Yosys names a net of its own after the nearest signal and the pins on the way there.
            name = re.sub(r"(_SB_|_LUT4_|_CCU2C_|_TRELLIS_|_PFUMX_|\$).*", "", step["net"])
            name = re.sub(r"\[\d+\]$", "", name) or (steps[-1][0] if steps else "?")
            name = name.rstrip(".")
            hops = steps.pop()[2] if steps and steps[-1][0] == name else 0
            steps.append((name, time, hops + 1))
    lines = [
        f"{arrival:6.2f} ns  {name}" + (f" ({hops} nets)" if hops > 1 else "")
        for name, arrival, hops in steps
    ]
    return (*lines, f"{time:6.2f} ns  in all, of which {wires:.2f} ns in wires") if path else ()
