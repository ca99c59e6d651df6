"""A simulated board behind a pseudo-terminal, on a line that can be made to fail."""

import json
import os
import select
import shutil
import threading
import tty
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from hwgen.boards.flash import loading_clocks
from hwgen.process import started
from hwgen.verify.simulators import cocotb_environment, compile_icarus


def booted(design):
    """The plan with every folded engine's weights coming from the flash."""

    def trunk(stage):
        return tuple(
            replace(block, supply="boot") if hasattr(block, "supply") else block
            for block in stage.trunk
        )

    design = replace(design, stages=tuple(replace(s, trunk=trunk(s)) for s in design.stages))
    assert design.interface.weights
    return design


def lose(byte):
    return b""


def flip(byte):
    return bytes([byte ^ 0x10])


def insert(*extra):
    return lambda byte: bytes([*extra, byte])


class Direction:
    """`faults` maps the number of a byte to what becomes of it."""

    def __init__(self):
        self.fail({})

    def fail(self, faults):
        self.faults, self.count = dict(faults), 0

    def carry(self, data):
        carried = b""
        for byte in data:
            fault = self.faults.pop(self.count, None)
            carried += fault(byte) if fault else bytes([byte])
            self.count += 1
        return carried


class Line:
    """Two terminals, of which the host opens `port` and the board `far_end`."""

    def __init__(self, stack):
        self.to_board, self.to_host = Direction(), Direction()
        host, self.port = self._terminal(stack)
        board, self.far_end = self._terminal(stack)
        self._routes = {host: (self.to_board, board), board: (self.to_host, host)}
        self._closed = threading.Event()
        relay = threading.Thread(target=self._relay)
        relay.start()
        stack.callback(relay.join)
        stack.callback(self._closed.set)

    @staticmethod
    def _terminal(stack):
        master, slave = os.openpty()
        stack.callback(os.close, master)
        stack.callback(os.close, slave)
        tty.setraw(slave)
        return master, os.ttyname(slave)

    def _relay(self):
        while not self._closed.is_set():
            for source in select.select(list(self._routes), [], [], 0.1)[0]:
                direction, sink = self._routes[source]
                os.write(sink, direction.carry(os.read(source, 4096)))


@contextmanager
def simulated_board(folder, sources, top, *, oscillator_hz, baud, mhz, work_cycles, weights=0):
    """Yields the line. The flash's contents are `folder`/flash.bin, read at each boot."""
    names = [Path(shutil.copy(path, folder)).name for path in sources]
    shutil.copy(Path(__file__).with_name("plls.v"), folder)
    command = compile_icarus(["plls.v", *names], top, folder)
    with ExitStack() as stack:
        line = Line(stack)
        setup = {
            "terminal": line.far_end,
            "oscillator_hz": oscillator_hz,
            "baud": baud,
            "patience_us": (2 * work_cycles + loading_clocks(weights)) / mhz,
        }
        (folder / "setup.json").write_text(json.dumps(setup))
        environment = cocotb_environment(top, "tests.boards.bench")
        child = stack.enter_context(started(command, folder, "simulation.log", environment))
        while not (folder / "powered").exists():
            assert not child.finished(0.05), child.output
        yield line
        assert not child.finished(0), child.output
