"""Approximating one filter."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hwgen import approx, files
from hwgen.api.approximation import listed
from hwgen.api.model import PathLike
from hwgen.api.samples import Data, numbers
from hwgen.data import read_matrix
from hwgen.errors import HwgenError
from hwgen.ir.csd import csd_text
from hwgen.progress import working

_PLOT_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """The filter is about `scale * entries`."""

    scale: float
    entries: list[list[float]]
    error: float
    """The sum of the squared differences."""
    weight_set: str
    csd_scale: str
    """The scale as a network would hold it, as in `2^-2 + 2^-4 - 2^-8`."""
    curve: list[tuple[float, float]]
    """Scales around the best, each with its least error."""
    plot: Path | None


def approximate_kernel(
    kernel: Data,
    weight_set: int | str,
    *,
    constraints: str | Sequence[str] | None = None,
    plot: PathLike | None = None,
) -> Kernel:
    """The best scale and dyadic matrix for a filter. `plot` gets the error against the scale."""
    members, rules = approx.parse_set(weight_set), approx.Constraints.parse(listed(constraints))
    path = None if plot is None else Path(plot)
    if path and path.suffix[1:].lower() not in _PLOT_FORMATS:
        raise HwgenError(f"cannot tell a format from {path}; end its name in .png, .svg or .pdf")
    if isinstance(kernel, str | os.PathLike):
        matrix = read_matrix(Path(kernel))
    else:
        matrix = numbers(kernel, "kernel")
    with working("Searching the scales"):
        best = approx.approximate_kernel(matrix, members, rules)
        scales, errors = best.curve()
    if path:
        from hwgen.report.scale_plot import scale_plot

        files.write_file(path, scale_plot(best, scales, errors, path.suffix[1:].lower()))
    return Kernel(
        scale=best.scale,
        entries=best.entries.tolist(),
        error=best.error,
        weight_set=members.name,
        csd_scale=csd_text(int(best.csd_scale.mantissas), best.csd_scale.frac),
        curve=list(zip(scales.tolist(), errors.tolist(), strict=True)),
        plot=path,
    )
