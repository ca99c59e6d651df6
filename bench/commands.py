"""The time and memory of one `hwgen` command, in a process of its own."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Finished(NamedTuple):
    status: int
    messages: str
    seconds: float
    cpu_seconds: float
    megabytes: float


def run_command(command: str, folder: Path) -> Finished:
    """This file runs as a small go-between, as a child's peak memory starts at its parent's."""
    words = [sys.executable, __file__, *command.split()]
    return Finished(*json.loads(subprocess.check_output(words, cwd=folder)))


def _measure(words: list[str]) -> Finished:
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-m", "hwgen", *words], capture_output=True, text=True)
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Finished(run.returncode, run.stderr, seconds, cpu_seconds, usage.ru_maxrss * 1024 / 1e6)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1:])))
