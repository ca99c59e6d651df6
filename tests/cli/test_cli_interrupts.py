"""A signal may strike anywhere, and must always end the command in the same way."""

import signal
import subprocess
import sys

import pytest

from tests.signals import heed_ctrl_c

PROGRAM = """
import signal, time
from hwgen.cli.session import conduct

def strike():
    signal.raise_signal({number})

class Finalised:
    def __del__(self):
        strike()

class Named:
    def __set_name__(self, owner, name):
        strike()

def command():
    {statement}
    for _ in range(3000):
        time.sleep(0.01)
    print("went on")

raise SystemExit(conduct(lambda: command, as_json=False))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize(
    "statement", ["strike()", "exec('strike()')", "Finalised()", "class Owner: field = Named()"]
)
def test_every_interrupt_ends_with_one_line_and_status_130(tmp_path, number, statement):
    (tmp_path / "program.py").write_text(PROGRAM.format(number=int(number), statement=statement))
    finished = subprocess.run(
        [sys.executable, "-m", "program"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=heed_ctrl_c,
    )
    assert (finished.returncode, finished.stderr) == (130, "hwgen: interrupted\n")
