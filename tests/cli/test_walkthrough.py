"""The commands of docs/walkthrough.md, as they stand there."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import onnx
import pytest

from tests.frontend.graphs import Sketch, run_onnxruntime

PAGE = (Path(__file__).parents[2] / "docs" / "walkthrough.md").read_text()
ICE40_PREAMBLE = bytes.fromhex("7eaa997e")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def export_without_torch(images, labels):
    """The same graph, with a filter for each bar and a last layer fitted by least squares."""
    across, slant = np.outer([0, 1, 0], [1, 1, 1]), np.eye(3)
    g = Sketch(1, 1, 10, 10)
    filters = np.stack([across, across.T, slant, slant[::-1]])[:, None] - 1 / 3
    maps = g.Relu(g.Conv(g.x, filters, np.zeros(4)))
    features = g.Flatten(g.MaxPool(maps, kernel_shape=[4, 4], strides=[4, 4]))
    seen = run_onnxruntime(g.model(), (images.astype(np.float32) - 128) / 64)
    fit = np.linalg.lstsq(np.column_stack([seen, np.ones(len(seen))]), np.eye(4)[labels])[0]
    g.Gemm(features, fit[:-1].T, fit[-1], transB=1)
    onnx.save(g.model(), "bars.onnx")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.slow
def test_the_walkthrough_ends_in_a_bitstream(cli, verilator):
    data, training = blocks("python")
    exec(data, scope := {})
    if importlib.util.find_spec("torch"):
        exec(training, scope)
    else:
        export_without_torch(scope["images"][:1000], scope["labels"][:1000])
    commands = [
        line.removeprefix("hwgen ") for block in blocks("sh") for line in block.splitlines()
    ]
    results = {command.split()[0]: cli.json(command) for command in commands}
    assert results["eval"]["float_accuracy"] > 0.95 and results["eval"]["accuracy"] > 0.95
    assert (results["sim"]["frames"], results["sim"]["mismatches"]) == (20, 0)
    assert ICE40_PREAMBLE in Path("bars_board/bars_icebreaker.bin").read_bytes()[:256]
