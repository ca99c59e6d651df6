"""Verilator's lint, with all warnings on but a few."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from hwgen.interrupts import scratch_folder
from hwgen.verify.verilator import run_verilator

# docs/verification.md gives the reason for each.
WAIVERS = ("DECLFILENAME", "UNUSEDSIGNAL", "WIDTHEXPAND", "WIDTHTRUNC")


def lint(sources: Sequence[Path], top: str, waivers: Sequence[str] = WAIVERS) -> list[str]:
    """The first line of each warning."""
    with scratch_folder("lint") as folder:
        copies = [shutil.copyfile(path, f"{folder}/source{n}.v") for n, path in enumerate(sources)]
        options = ["--lint-only", "-Wall", "-Wno-fatal", *(f"-Wno-{each}" for each in waivers)]
        arguments = [*options, "--top-module", top, *(Path(copy).name for copy in copies)]
        log = run_verilator(arguments, folder, "Verilator cannot read the Verilog")
    return re.findall(r"^%Warning-(.*)", log, re.MULTILINE)
