"""The plot of a kernel's error against its scale."""

import io

import matplotlib
from matplotlib.figure import Figure

from hwgen.approx import Kernel
from hwgen.ir.arrays import FloatArray

# Without these a file would hold the time at which it was written.
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def scale_plot(best: Kernel, scales: FloatArray, errors: FloatArray, format: str) -> bytes:
    figure = Figure(figsize=(6.4, 4), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.plot(scales, errors, color="#2563b8", linewidth=1.2)
    label = f"α = {best.scale:.6g}, error {best.error:.5g}"
    axes.plot(best.scale, best.error, "o", color="#c2570c", label=label)
    axes.set(xlabel="scale α", ylabel="least ‖M − αT‖²", title=f"T from {best.weight_set.name}")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend()
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "hwgen"}):
        figure.savefig(content, format=format, metadata=_UNDATED.get(format))
    return content.getvalue()
