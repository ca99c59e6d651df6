"""Regenerate the paper's cost tables, its sets x sigmoid tables and its ROC plots.

    python bench/paper.py --data DIR --write
    python bench/paper.py --data DIR --models cff --sets 1 7,3,3,3 --activations exact

Each cell is the integer golden model on the whole test set. Finished cells are kept under
--cache, so a run resumes and subsets add up; a change to the code or the models voids them. With
--write, the tables and plots of docs/results/paper.md are made anew from all the cells at hand.
"""

import argparse
import hashlib
import json
import os
import time
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from paper_figures import ACTIVATIONS, RELATIVE
from paper_page import FLOAT, METHODS, Cell, Key, our_rows, write_page

import hwgen
from hwgen import zoo
from hwgen.approx import Settings, approximate, count_operations
from hwgen.data import read_dataset
from hwgen.files import write_file
from hwgen.golden import run_dyadic, run_float
from hwgen.ir.network import DyadicNetwork, FloatNetwork
from hwgen.zoo import face_data
from hwgen.zoo.precision import Curve
from hwgen.zoo.scorers import golden_scorer

ROOT = Path(__file__).resolve().parent.parent

Measure = Callable[[FloatNetwork | DyadicNetwork], tuple[float, Curve]]


def face_measure(data: Path, validation: bool) -> Measure:
    photos = face_data.validation(data) if validation else face_data.cmu_mit(data)

    def measure(network: FloatNetwork | DyadicNetwork) -> tuple[float, Curve]:
        curve = photos.evaluate(golden_scorer(network))
        return curve.average_precision, curve

    return measure


def digit_measure(data: Path, validation: bool) -> Measure:
    part, chosen = ("train", slice(-5000, None)) if validation else ("t10k", slice(None))
    mnist = zoo.entry("mnist").load()
    files = (data / f"mnist/{part}-{kind}-ubyte.gz" for kind in ("images-idx3", "labels-idx1"))
    images, labels = read_dataset(*files, mnist.input_shape, mnist.input_layout)
    images, labels = images[chosen], labels[chosen]

    def measure(network: FloatNetwork | DyadicNetwork) -> tuple[float, Curve]:
        run = run_dyadic if isinstance(network, DyadicNetwork) else run_float
        scores = run(network, images).reshape(len(images), -1)
        # One curve for the ten classes: each output is a detector of its digit.
        is_hit = labels[:, None] == np.arange(scores.shape[1])
        curve = Curve.of(scores.ravel(), is_hit.ravel(), len(labels))
        return float(np.mean(scores.argmax(axis=1) == labels)), curve

    return measure


@cache
def measure_for(model: str, data: Path, validation: bool) -> Measure:
    return {"cff": face_measure, "mnist": digit_measure}[model](data, validation)


def compute(key: Key, data: Path, validation: bool) -> Cell:
    model, method, sets, activation = key
    entry = zoo.entry(model)
    network = entry.load()
    if key[1:] != FLOAT:
        settings = Settings.parse(sets=sets, method=method, activation=activation)
        network = approximate(network, settings, entry.calibration())
    score, curve = measure_for(model, data, validation)(network)
    alarms = np.unique(np.geomspace(1, 10_000, 120).round())
    recall = np.append(0, curve.recall)[np.searchsorted(curve.false_alarms, alarms, "right")]
    return Cell(score, list(count_operations(network)), alarms.tolist(), recall.tolist())


def fingerprint() -> str:
    """A digest of everything that a cell depends on, the data sets apart."""
    package = Path(hwgen.__file__).parent
    folders = (package / name for name in ("ir", "frontend", "golden", "approx", "zoo"))
    paths = [p for folder in folders for p in folder.rglob("*") if p.suffix in (".py", ".onnx")]
    paths += [*zoo.SAMPLES.glob("*.npz"), Path(__file__).resolve()]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:16]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    data = os.environ.get("HWGEN_DATA")
    parser.add_argument("--data", type=Path, default=data, required=not data)
    parser.add_argument("--models", nargs="+", choices=list(RELATIVE), default=list(RELATIVE))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sets", nargs="+", help="default: the paper's rows and the zoo's default")
    parser.add_argument("--activations", nargs="+", default=ACTIVATIONS)
    use = parser.add_mutually_exclusive_group()
    use.add_argument("--write", action="store_true", help="rewrite the tables of --page")
    use.add_argument(
        "--validation", action="store_true", help="score on held-out training data, to choose sets"
    )
    parser.add_argument("--cache", type=Path, default=ROOT / "build/paper")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/results/paper.md")
    return parser.parse_args()


def main() -> None:
    options = parse_options()
    folder = options.cache / fingerprint() / ("validation" if options.validation else "test")
    folder.mkdir(parents=True, exist_ok=True)
    cells = {}
    for path in sorted(folder.glob("*.json")):
        key, cell = json.loads(path.read_text())
        cells[tuple(key)] = Cell(*cell)
    for model in options.models:
        rows = options.sets or our_rows(model)
        for settings in (FLOAT, *product(options.methods, rows, options.activations)):
            key, start = (model, *settings), time.process_time()
            if key not in cells:
                cells[key] = compute(key, options.data, options.validation)
                name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
                write_file(folder / f"{name}.json", json.dumps([key, cells[key]]).encode())
            score, seconds = cells[key].score, time.process_time() - start
            relative = score / cells[model, *FLOAT].score
            print(*key, f"{score:.4f} relative {relative:.4f} ({seconds:.1f} s CPU)", flush=True)
    if options.write:
        write_page(options.page, cells)


if __name__ == "__main__":
    main()
