"""LUTs of unrolled trained layers, against uniform rounding solved by da4ml, at equal accuracy.

Run from the top of the checkout: `python -m bench.adders_networks --data DIR`. Every setting is
chosen on validation data; the test sets only score the chosen networks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from bench.adders_peer import Matrix, Range, own_luts, peer_luts, print_row
from bench.builds import parser_with_data
from hwgen.adders import parallel_cost, solve
from hwgen.approx import Settings, approximate, weighted_layers
from hwgen.data import read_dataset
from hwgen.frontend import load_onnx
from hwgen.golden import run_dyadic, run_float
from hwgen.ir import dyadic
from hwgen.ir.arrays import Array
from hwgen.ir.network import DyadicNetwork, FloatNetwork
from hwgen.zoo import entry, face_data
from hwgen.zoo.scorers import golden_scorer

Score = Callable[[FloatNetwork | DyadicNetwork], float]
SETS = ("1", "2", "int3", "3", "int4", "10", "4", "7")
THRIFTS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True)
class Task:
    model: FloatNetwork
    calibration: Array
    unrolled: int
    """This many weighted layers are measured. The rest have 8-bit weights on both sides."""
    validation: Score
    test: Score
    floor: Callable[[float], float]
    """The least score allowed, given the float model's."""

    def per_layer(self, own: object, rest: object) -> list[object]:
        return [own] * self.unrolled + [rest] * (len(weighted_layers(self.model)) - self.unrolled)


def digits(data: Path) -> Task:
    model = load_onnx(data / "models/mnist8_cntk.onnx", std=255)

    def read(part: str) -> tuple[Array, Array]:
        files = (data / f"mnist/{part}-{kind}-ubyte.gz" for kind in ("images-idx3", "labels-idx1"))
        return read_dataset(*files, model.input_shape, model.input_layout)

    def accuracy(images: Array, labels: Array, network: FloatNetwork | DyadicNetwork) -> float:
        run = run_dyadic if isinstance(network, DyadicNetwork) else run_float
        return float(np.mean(run(network, images).reshape(len(images), -1).argmax(1) == labels))

    images, labels = read("train")
    validation = partial(accuracy, images[-5_000:], labels[-5_000:])
    test = partial(accuracy, *read("t10k"))
    return Task(model, images[:512], 2, validation, test, lambda score: score - 0.005)


def faces(data: Path) -> Task:
    def scored(photos: face_data.FaceSet) -> Score:
        return lambda network: photos.evaluate(golden_scorer(network)).average_precision

    cff = entry("cff")
    validation, test = scored(face_data.validation(data)), scored(face_data.cmu_mit(data))
    return Task(cff.load(), cff.calibration(), 4, validation, test, lambda score: 0.98 * score)


def uniform(task: Task, bits: int) -> DyadicNetwork:
    """Each output's weights rounded to the nearest of evenly spaced levels, none clipped."""
    rounded = {}
    for layer, width in zip(weighted_layers(task.model), task.per_layer(bits, 8), strict=True):
        step = abs(layer.weights).max(axis=(1, 2, 3), keepdims=True) / (2 ** (width - 1) - 1)
        weights = np.rint(layer.weights / step) * step
        rounded[layer.name] = replace(layer, weights=weights, step=step.ravel())
    layers = tuple(rounded.get(layer.name, layer) for layer in task.model.layers)
    return approximate(replace(task.model, layers=layers), Settings(), task.calibration)


def matrices(task: Task, network: DyadicNetwork) -> Iterator[tuple[Matrix, Range]]:
    for layer in [each for each in network.layers if isinstance(each, dyadic.Conv)][
        : task.unrolled
    ]:
        groups = layer.weights.reshape(layer.groups, -1, layer.weights[0].size)
        operand = network.formats[layer.inputs[0]]
        yield block_diag(*groups).T.astype(np.int64), (operand.low, operand.high)


class Candidates:
    """Calibrated networks, by set and thrift, each made and scored once."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.network, self.estimate = cache(self._network), cache(self._estimate)
        self.score = cache(lambda *choice: task.validation(self.network(*choice)))

    def _network(self, members: str, thrift: float) -> DyadicNetwork:
        settings = Settings.parse(sets=self.task.per_layer(members, "int8"), thrift=thrift)
        return approximate(self.task.model, settings, self.task.calibration)

    def _estimate(self, choice: tuple[str, float]) -> int:
        graphs = (
            solve(matrix, input_range=input_range, effort=0, target="ice40")
            for matrix, input_range in matrices(self.task, self.network(*choice))
        )
        return sum(parallel_cost(graph, 0).luts for graph in graphs)

    def cheapest(self, floor: float, thrifts: tuple[float, ...]) -> tuple[str, float] | None:
        choices = sorted(product(SETS, thrifts), key=self.estimate)
        return next((choice for choice in choices if self.score(*choice) >= floor), None)


def compare(name: str, task: Task) -> None:
    reference = task.validation(task.model)
    floor = task.floor(reference)
    print_row(name, "weights", "graph", "validation", "test", "LUT4s", "share", head=True)
    print_row("float", "", "", f"{reference:.4f}", f"{task.test(task.model):.4f}", "", "")
    for bits in range(2, 9):
        baseline = uniform(task, bits)
        if (baseline_score := task.validation(baseline)) >= floor:
            break
    rows = [
        ("baseline", f"uniform, {bits} bits", baseline, baseline_score, peer_luts),
        ("our graph", f"uniform, {bits} bits", baseline, baseline_score, own_luts),
    ]
    candidates = Candidates(task)
    for label, least, thrifts in (
        ("and calibration", floor, THRIFTS[:1]),
        ("and thrift", floor, THRIFTS),
        ("as accurate as the baseline", baseline_score, THRIFTS),
    ):
        if choice := candidates.cheapest(least, thrifts):
            options = f"`--sets {choice[0]} --thrift {choice[1]:g}`"
            network, score = candidates.network(*choice), candidates.score(*choice)
            rows.append((label, options, network, score, own_luts))

    @cache
    def total(network: DyadicNetwork, luts: Callable[[Matrix, str, Range], int]) -> int:
        return sum(luts(matrix, "ice40", span) for matrix, span in matrices(task, network))

    test = cache(task.test)
    for label, weights, network, score, luts in rows:
        solver = "da4ml" if luts is peer_luts else "hwgen"
        scores = f"{score:.4f}", f"{test(network):.4f}"
        share = total(network, luts) / total(baseline, peer_luts)
        print_row(label, weights, solver, *scores, total(network, luts), f"{share:.2f}")
    print()


def main() -> None:
    tasks = {"mnist8_cntk": digits, "cff": faces}
    parser = parser_with_data(__doc__)
    parser.add_argument("--only", choices=tasks)
    args = parser.parse_args()
    for name in [args.only] if args.only else tasks:
        compare(name, tasks[name](args.data))


if __name__ == "__main__":
    main()
