"""The files in which `sim` and `synth` leave their results."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

SIMULATION_FILE = "sim.json"
NETLIST_SIMULATION_FILE = "sim-netlist.json"
SYNTHESIS_FILE = "synth.json"

Results = dict[str, dict[str, Any]]
"""The fields of each result, by the name of its file."""


def read_results(folder: Path, verilog_sha256: str) -> Results:
    """The results in `folder` that are of the Verilog with that digest."""
    results = {}
    for name in (SIMULATION_FILE, NETLIST_SIMULATION_FILE, SYNTHESIS_FILE):
        with suppress(OSError, ValueError, RecursionError):
            fields = json.loads((folder / name).read_bytes())
            if isinstance(fields, dict) and fields.get("verilog_sha256") == verilog_sha256:
                results[name] = fields
    return results
