"""A tiny classifier with noisy labels, and the processes of a Dask cluster on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import onnx

import hwgen
from tests.frontend.graphs import Sketch
from tests.signals import heed_ctrl_c


def write_study(folder):
    """Writes model.onnx, x.npy and y.npy."""
    sketch = Sketch(1, 1, 5, 5)
    maps = sketch.Relu(sketch.Conv(sketch.x, sketch.weights(3, 1, 3, 3)))
    sketch.Gemm(sketch.Flatten(maps), sketch.weights(4, 27), transB=1)
    onnx.save(sketch.model(), folder / "model.onnx")
    samples = sketch.normal(1500, 1, 5, 5).astype(np.float32)
    scores = hwgen.run(hwgen.approximate(folder / "model.onnx", calibrate=samples), samples)
    np.save(folder / "x.npy", samples)
    np.save(folder / "y.npy", (4 * scores + sketch.random.gumbel(size=scores.shape)).argmax(axis=1))


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def finished(folder):
    """Each result on disk, with what tells whether it is written again."""
    return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in folder.glob("candidates/*")}


@contextmanager
def started(*words, **options):
    command = [sys.executable, "-m", *map(str, words)]
    with subprocess.Popen(command, preexec_fn=heed_ctrl_c, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask_cluster(folder):
    """Yields the scheduler's address and two workers. Each process has a folder of its own."""

    def start(name, *words):
        (home := folder / name).mkdir(parents=True)
        command = "distributed.cli.dask_" + name.rstrip("12"), "--host", "127.0.0.1"
        command += "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        quiet = {"stderr": subprocess.DEVNULL, "env": os.environ | {"TMPDIR": str(home)}}
        return stack.enter_context(started(*command, *words, cwd=home, **quiet))

    with ExitStack() as stack:
        start("scheduler", "--port", "0", "--scheduler-file", "address.json")
        file = folder / "scheduler/address.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = address, "--nthreads", "1", "--no-nanny"
        yield address, [start(name, *options) for name in ("worker1", "worker2")]
