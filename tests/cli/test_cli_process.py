"""The command line as a process: its start, its streams, and how it ends."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hwgen
from hwgen.cli import main
from hwgen.cli.command import Outcome
from hwgen.cli.parser import COMMANDS, make_parser
from hwgen.cli.session import conduct
from tests.signals import heed_ctrl_c

HWGEN = [sys.executable, "-m", "hwgen"]
DOCS = Path(__file__).parents[2] / "docs"


def test_help_imports_nothing_heavy():
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", *HWGEN[1:], "--help"], capture_output=True, text=True
    )
    assert finished.returncode == 0 and "synth" in finished.stdout
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "hwgen.cli.parser" in imported
    assert not imported & {"numpy", "rich", "pydantic", "amaranth", "onnx"}


@pytest.mark.parametrize("command", [command.name for command in COMMANDS])
def test_every_option_is_in_the_manual(command, capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args([command, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    options = {word.strip("[]") for word in usage.split() if word.lstrip("[").startswith("--")}
    manual = (DOCS / "cli.md").read_text()
    assert "--json" in options and f"hwgen {command} " in manual
    assert not [each for each in options if f"`{each}`" not in manual and f"{each} " not in manual]


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"hwgen {hwgen.__version__}\n"


def test_builds_in_different_folders_are_byte_identical(example, tmp_path):
    builds = []
    for seed, name in enumerate(["one", "an öther/place"], start=1):
        (folder := tmp_path / name).mkdir(parents=True)
        subprocess.run(
            [
                *HWGEN,
                "build",
                example / "model.onnx",
                "--calibrate",
                example / "x.npy",
                "--std",
                "255",
                "--fps",
                "1e5",
                "-o",
                folder,
            ],
            env=os.environ | {"PYTHONHASHSEED": str(seed), "OPENBLAS_NUM_THREADS": str(seed)},
            cwd=folder,
            check=True,
        )
        builds.append({path.name: path.read_bytes() for path in folder.iterdir()})
    assert builds[0] == builds[1] and {"model.v", "report.html"} < builds[0].keys()
    assert not [name for name, data in builds[0].items() if os.fsencode(example) in data]


def test_only_the_json_object_reaches_standard_output(capfd):
    def noisy():
        print("from a library")
        subprocess.run([sys.executable, "-c", "print('from a tool')"], check=True)
        return Outcome({"file": Path("a")}, print)

    assert conduct(lambda: noisy, as_json=True) == 0
    out, err = capfd.readouterr()
    assert json.loads(out) == {"file": "a"}
    assert "from a library" in err and "from a tool" in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left", "out.npy"), 2, "out.npy: No space left"),
        (MemoryError(), 2, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (ZeroDivisionError(), 3, "internal error"),
    ],
)
def test_no_error_is_taken_for_a_mismatch(capfd, error, status, message):
    def fail():
        raise error

    assert conduct(lambda: fail, as_json=False) == status
    err = capfd.readouterr().err
    assert message in err and ("Traceback" in err) == (status == 3)


def test_a_closed_pipe_ends_it_quietly(example):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*HWGEN, "eval", "core", "--data", "x.npy", "--labels", "y.npy"]
    finished = subprocess.run(command, cwd=example, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (141, b"")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_simulation_leaves_nothing_behind(example, icarus, tmp_path, stop):
    before = {path: path.read_bytes() for path in (example / "core").iterdir()}
    with subprocess.Popen(
        [*HWGEN, "sim", "core", "--simulator", "icarus", "--count", "5000"],
        cwd=example,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=heed_ctrl_c,
    ) as process:
        while process.poll() is None and not list(tmp_path.glob("*/bench.vvp")):
            time.sleep(0.05)
        process.send_signal(stop)
        assert process.stderr.read() == "hwgen: interrupted\n"
    assert process.returncode == 130
    assert not [*tmp_path.glob("hwgen*"), *tmp_path.glob("ivrl*")]
    assert {path: path.read_bytes() for path in (example / "core").iterdir()} == before
