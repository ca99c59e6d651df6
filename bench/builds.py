"""What the benches of whole builds share: their options, and a table row for each run."""

import argparse
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hwgen

_COLUMNS = ("design", "device", "frames", "mismatches", "clocks a frame", "planned", "CPU s")


def parser_with_data(description: str | None) -> argparse.ArgumentParser:
    logging.getLogger("hwgen").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("HWGEN_DATA")
    parser.add_argument("--data", type=Path, default=default, required=not default)
    return parser


def print_head() -> None:
    print(f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|", flush=True)


def build_and_simulate(
    name: str, model: Callable[[], hwgen.Model], build: dict[str, Any], **options: Any
) -> bool:
    """Print the row of one design in Verilator, and tell whether it was exact."""
    start = sum(os.times()[:4])
    with tempfile.TemporaryDirectory() as scratch:
        try:
            built = hwgen.build(model(), Path(scratch) / "out", **build)
            run = hwgen.simulate(built.folder, simulator="verilator", **options)
        except hwgen.HwgenError as error:
            print(f"| {name} | {error} |", flush=True)
            return False
    cells = (
        f"{name} | {built.device} | {run.frames:,} | {run.problem or run.mismatches}",
        f"{run.cycles_per_frame or 0:,} | {built.cycles_per_frame:,}",
        f"{sum(os.times()[:4]) - start:.0f}",
    )
    print(f"| {' | '.join(cells)} |", flush=True)
    return run.passed
