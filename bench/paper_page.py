"""The tables and plots of docs/results/paper.md. Each table replaces the one between its marks."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from paper_figures import ACTIVATIONS, COSTS, RELATIVE

from hwgen import zoo
from hwgen.files import write_file

METHODS = ("paper", "calibrated")
FLOAT = ("float", "", "")
FINE_SET = "int8"
"""Stands in for the paper's row of float weights, which an integer model cannot have."""

_DECIMALS = {"cff": 3, "mnist": 4}
_NOT_RUN = "·"

Key = tuple[str, str, str, str]
"""Model, method, sets and activation."""


class Cell(NamedTuple):
    score: float
    operations: list[int]
    false_alarms: list[float]
    recall: list[float]


Cells = Mapping[Key, Cell]


def our_rows(model: str) -> list[str]:
    """The paper's lists of sets, and the zoo's default."""
    rows = [FINE_SET if row == "exact" else row for row in RELATIVE[model]]
    return list(dict.fromkeys([*rows, zoo.entry(model).sets]))


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def _relative_table(model: str, method: str, cells: Cells) -> str:
    """Our figures for a method, or for "printed" the paper's."""

    def figure(sets: str, column: int) -> str:
        if method == "printed":
            return f"{RELATIVE[model][sets][column]:.{_DECIMALS[model]}f}"
        cell = cells.get((model, method, sets, ACTIVATIONS[column]))
        if cell is None:
            return _NOT_RUN
        return f"{cell.score / cells[model, *FLOAT].score:.{_DECIMALS[model]}f}"

    names = list(RELATIVE[model]) if method == "printed" else our_rows(model)
    rows = ([sets, *(figure(sets, n) for n in range(len(ACTIVATIONS)))] for sets in names)
    return _table(["sets", *ACTIVATIONS], rows)


def _cost_table(model: str, cells: Cells) -> str:
    def counts(operations: Sequence[int] | None) -> str:
        return " / ".join(f"{count:,}" for count in operations) if operations else _NOT_RUN

    rows = []
    for sets, printed in COSTS[model].items():
        keys = [(model, *(FLOAT if sets == "exact" else (m, sets, "exact"))) for m in METHODS]
        ours = [counts(cells[key].operations if key in cells else None) for key in keys]
        rows.append([sets.replace("exact", "float"), counts(printed), *ours])
    return _table(["sets", "printed", "`--method paper`", "`--method calibrated`"], rows)


def _plot(model: str, cells: Cells, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(METHODS), sharey=True)
    for axes, method in zip(panels, METHODS, strict=True):
        exact = cells[model, *FLOAT]
        axes.plot(exact.false_alarms, exact.recall, "k", linewidth=2.5, label="float")
        for number, sets in enumerate(("1", "2", "3", zoo.entry(model).sets)):
            if cell := cells.get((model, method, sets, "exact")):
                axes.plot(cell.false_alarms, cell.recall, f"C{number}", label=f"sets {sets}")
        axes.set(xscale="log", xlabel="false positives", title=f"{model}, --method {method}")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="true positive rate", ylim=(0, 1.02))
    panels[-1].legend(loc="lower right")
    figure.savefig(path, dpi=100, metadata={"Software": None})


def write_page(page: Path, cells: Cells) -> None:
    text = page.read_text(encoding="utf-8")
    for model in RELATIVE:
        if (model, *FLOAT) not in cells:
            continue
        blocks = {name: _relative_table(model, name, cells) for name in ("printed", *METHODS)}
        blocks["costs"] = _cost_table(model, cells)
        blocks["float"] = f"The float model scores **{cells[model, *FLOAT].score:.4f}**."
        for name, block in blocks.items():
            mark = f"<!-- {model} {name} -->"
            marked = f"{mark}\n\n{block}\n\n<!-- end -->"
            text = re.sub(f"{mark}.*?<!-- end -->", marked, text, flags=re.DOTALL)
        _plot(model, cells, page.with_name(f"paper_roc_{model}.png"))
    write_file(page, text.encode())
