"""Faults of structure that no simulation shows."""

import re
from collections.abc import Sequence
from pathlib import Path

from hwgen.interrupts import scratch_folder
from hwgen.synth.mapping import ARITHMETIC, elaboration
from hwgen.synth.tools import run_yosys

_LATCHES = ("$dlatch", "$adlatch", "$dlatchsr", "$sr")


def structural_faults(sources: Sequence[Path], top: str) -> list[str]:
    """Latches, combinational loops, wires with several drivers or none, and multipliers."""
    with scratch_folder("check") as folder:
        commands = ["flatten", "tee -q -o check.txt check", "opt", "tee -q -o cells.txt stat"]
        run_yosys([*elaboration(sources, top, folder), *commands], folder)
        warnings = re.findall(r"Warning: (.*)", (folder / "check.txt").read_text())
        cells = re.findall(r"\$\w+", (folder / "cells.txt").read_text())
    return warnings + [f"it has {cell} cells" for cell in cells if cell in _LATCHES + ARITHMETIC]
