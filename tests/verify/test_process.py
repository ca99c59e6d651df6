import fcntl
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hwgen.errors import HwgenError
from hwgen.interrupts import interruptible, scratch_folder
from hwgen.process import run

# The grandchild holds a lock for as long as it lives.
GRANDCHILD = (
    "import fcntl, time; file = open('lock', 'w'); fcntl.flock(file, fcntl.LOCK_EX);"
    "open('ready', 'w'); time.sleep(60)"
)
CHILD = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {GRANDCHILD!r}])"
PARENT = (
    "import pathlib, signal, sys; from hwgen.process import run;"
    "signal.signal(signal.SIGINT, signal.default_int_handler);"
    f"run([sys.executable, '-c', {CHILD!r}], pathlib.Path(), 'log', 'failed')"
)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_no_process_outlives_a_signal(number, tmp_path):
    def lock_is_free():
        with (tmp_path / "lock").open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
        return True

    command = [sys.executable, "-c", PARENT]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as parent:
        eventually((tmp_path / "ready").exists)
        assert not lock_is_free()
        parent.send_signal(number)
    assert parent.returncode != 0
    eventually(lock_is_free)


def test_a_signal_while_a_child_starts_does_not_orphan_it(tmp_path, monkeypatch):
    children = []

    class Struck(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            children.append(self)
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(subprocess, "Popen", Struck)
    with pytest.raises(SystemExit):
        run([sys.executable, "-c", "import time; time.sleep(60)"], tmp_path, "log", "failed")
    assert [child.poll() for child in children] == [-signal.SIGKILL]


def test_a_childs_temporary_files_go_with_it(tmp_path):
    script = "import tempfile; print(tempfile.mkstemp()[1])"
    left = Path(run([sys.executable, "-c", script], tmp_path, "log", "failed").strip())
    assert left.is_absolute() and not left.exists()


def test_a_signal_does_not_cut_a_removal_short(monkeypatch):
    def struck(*arguments, **options):
        signal.raise_signal(signal.SIGTERM)
        unlink(*arguments, **options)

    unlink = os.unlink
    with pytest.raises(KeyboardInterrupt), interruptible(), scratch_folder("test") as folder:
        (folder / "file").touch()
        monkeypatch.setattr(os, "unlink", struck)
    monkeypatch.undo()
    assert not folder.exists()


def test_failures_name_their_cause(tmp_path):
    script = "print('reading'); print('Error: no ink'); print('bye'); raise SystemExit(3)"
    with pytest.raises(HwgenError, match=r"^printing failed: Error: no ink$"):
        run([sys.executable, "-c", script], tmp_path, "log", "printing failed")
    with pytest.raises(HwgenError, match=r"cannot run .*absent"):
        run([tmp_path / "absent"], tmp_path, "log", "failed")
