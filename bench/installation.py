"""Install hwgen as a user would, and try it outside the checkout.

The committed tree is installed into new virtual environments, once from a wheel and once from a git
URL. Each then builds, simulates and synthesizes CFF in a folder named with spaces and accents.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
HELP_SECONDS = 0.3


def call(*command: object, folder: Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    words = list(map(str, command))
    return subprocess.check_output(words, cwd=folder, env=environment, text=True)


def make_wheel(scratch: Path) -> Path:
    call("git", "clone", "--quiet", CHECKOUT, "clone", folder=scratch)
    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "./clone", folder=scratch)
    return next(scratch.glob("hwgen-*.whl"))


def install(requirement: object, place: Path) -> Path:
    """The `hwgen` script of a new environment."""
    place.mkdir()
    call(sys.executable, "-m", "venv", "venv", folder=place)
    call(place / "venv/bin/python", "-m", "pip", "install", "--quiet", requirement, folder=place)
    return place / "venv/bin/hwgen"


def help_time(hwgen: Path) -> tuple[float, float]:
    """The median wall time and the mean CPU time."""
    walls, cpu = [], sum(os.times()[2:4])
    for _ in range(11):
        start = time.perf_counter()
        call(hwgen, "--help", folder=hwgen.parent)
        walls.append(time.perf_counter() - start)
    return statistics.median(walls), (sum(os.times()[2:4]) - cpu) / len(walls)


def try_out(hwgen: Path, place: Path, route: bool) -> tuple[bool, dict[str, bytes]]:
    """Whether all went well, and the files of the build before any result was added."""

    def command(*words: str) -> dict:
        wall, cpu = time.perf_counter(), sum(os.times()[2:4])
        result = json.loads(call(hwgen, *words, "--json", folder=place))
        wall, cpu = time.perf_counter() - wall, sum(os.times()[2:4]) - cpu
        print(f"  hwgen {' '.join(words)}: {wall:.1f} s, {cpu:.1f} s of CPU", flush=True)
        return result

    wall, cpu = help_time(hwgen)
    print(f"  hwgen --help: {wall:.3f} s, {cpu:.3f} s of CPU", flush=True)
    for _ in ("cold", "warm"):
        folder = command("build", "cff", "--target", "ice40")["folder"]
    files = {path.name: path.read_bytes() for path in (place / folder).iterdir()}
    simulation = command("sim", folder)
    synthesis = command("synth", folder, *([] if route else ["--no-route"]))
    print(
        f"  {simulation['mismatches']} mismatches in {simulation['frames']} frames; "
        f"{synthesis['luts']} LUTs, fits: {synthesis['fits']}, MHz: {synthesis['fmax_mhz']}"
    )
    return wall < HELP_SECONDS and simulation["passed"] and synthesis["fits"], files


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-route", action="store_true", help="leave out placement and routing")
    route = not parser.parse_args().no_route
    outcomes = []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        wheel = make_wheel(scratch)
        print(f"{wheel.name}: {wheel.stat().st_size / 1e6:.1f} MB")
        sources = {"ma roue à vent": wheel, "dépôt für Übungen": f"git+{CHECKOUT.as_uri()}"}
        for place, requirement in sources.items():
            print(
                f"From {'the wheel' if requirement is wheel else 'git'}, in {place!r}", flush=True
            )
            outcomes.append(try_out(install(requirement, scratch / place), scratch / place, route))
    (first_passed, first), (second_passed, second) = outcomes
    differing = sorted(name for name in first | second if first.get(name) != second.get(name))
    print(f"Files that differ between the two builds: {', '.join(differing) or 'none'}")
    return 0 if first_passed and second_passed and not differing else 1


if __name__ == "__main__":
    sys.exit(main())
