import json
import shutil
from typing import NamedTuple

import pytest

from hwgen.cli import main
from tests.small_model import MEAN, STD, save_example


class Finished(NamedTuple):
    status: int
    out: str
    err: str


class CommandLine:
    """Runs commands in this process. A command is its words, with spaces between them."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, command, *more):
        status = main([*command.split(), *map(str, more)])
        return Finished(status, *self._capture.readouterr())

    def text(self, command, *more):
        finished = self(command, *more)
        assert finished.status == 0, finished.err
        return finished.out

    def json(self, command, *more):
        return json.loads(self.text(command, *more, "--json"))

    def refusal(self, command, *more):
        """The message of a command that must exit with 2."""
        finished = self(command, *more)
        assert (finished.status, finished.out) == (2, ""), finished.err
        message = finished.err[finished.err.index("hwgen: error: ") :]
        assert "Traceback" not in finished.err and len(message.splitlines()) <= 4
        return message


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The small model's files, and its build in core/."""
    folder = save_example(tmp_path_factory.mktemp("example"))
    options = f"--mean {MEAN} --std {STD} --engine folded --device hx8k --fps 100000".split()
    model, data, core = (str(folder / name) for name in ("model.onnx", "calibration.npy", "core"))
    assert main(["build", model, "--calibrate", data, "-o", core, *options]) == 0
    return folder


@pytest.fixture
def cli(example, tmp_path, monkeypatch, capfd):
    """The command line, in a copy of the example's folder."""
    shutil.copytree(example, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    capfd.readouterr()
    return CommandLine(capfd)
