"""The cocotb test. It runs inside the simulator, in the folder that holds its job."""

import json
import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import FallingEdge, RisingEdge

from hwgen.verify.job import (
    EXPECTED,
    VERDICTS,
    Job,
    Record,
    Step,
    Verdict,
    read_packets,
    source_file,
)
from hwgen.verify.judge import judge

_COUNTERS = ("ending", "cycle", "inputs", "quiet", "first_input", "input_interval", "boot_cycles")


class AxiDrivers:
    """cocotbext-axi's sources and sink on the harness's ports, pausing when those say so."""

    def __init__(self, dut: Any, sources: list[Any]) -> None:
        from cocotbext import axi

        def attach(kind: Any, port: Any) -> Any:
            logging.getLogger(f"cocotb.{port._name}").setLevel(logging.ERROR)
            driver = kind(axi.AxiStreamBus.from_entity(port), port.tick)
            cocotb.start_soon(self._follow_pauses(driver, port.pause))
            return driver

        self._sources = [attach(axi.AxiStreamSource, port) for port in sources]
        self._sink = attach(axi.AxiStreamSink, dut.sink)

    @staticmethod
    async def _follow_pauses(driver: Any, pause: Any) -> None:
        while True:
            await pause.value_change
            driver.pause = bool(pause.value)

    def start(self, step: Step) -> None:
        for driver in (*self._sources, self._sink):
            driver.clear()
            driver.assert_reset()
        for number, (source, feed) in enumerate(zip(self._sources, step.feeds, strict=True)):
            for packet in read_packets(Path(source_file(number)), feed):
                source.send_nowait(packet)

    def received(self) -> bytes:
        """The whole frames that the sink has taken."""
        return b"".join(bytes(self._sink.recv_nowait()) for _ in range(self._sink.count()))


def _set_up(dut: Any, sources: list[Any], step: Step, bulk: bool) -> None:
    for name, value in step.registers.items():
        dut[name].value = value
    for port, feed in zip(sources, step.feeds, strict=True):
        port.beats.value = feed.period * feed.repeats
        if bulk:
            port.offset.value = feed.start * (1 + feed.data_bytes)
            port.period.value = feed.period


@cocotb.test()
async def core_matches_golden_model(dut: Any) -> None:
    folder = Path()
    job, expected = Job.load(folder), np.load(EXPECTED)
    sources = [dut[f"source{number}"] for number in range(len(job.steps[0].feeds))]
    await RisingEdge(dut.clk)
    drivers = None if job.bulk else AxiDrivers(dut, sources)
    verdicts: list[Verdict] = []
    for number, step in enumerate(job.steps, start=1):
        _set_up(dut, sources, step, job.bulk)
        dut.phase.value = number
        if number > 1:
            await RisingEdge(dut.rst)
        if drivers:
            drivers.start(step)
        await RisingEdge(dut.done)
        await FallingEdge(dut.clk)
        record = Record.read(folder, job.output, sum(verdict.beats for verdict in verdicts))
        counters = {name: int(dut[name].value) for name in _COUNTERS}
        verdict = judge(job.output, record, expected[: step.frames], counters)
        expected = expected[step.frames :]
        if drivers and not verdict.problem:
            whole = verdict.beats - verdict.beats % job.output.beats
            if drivers.received() != record.data[: whole * job.output.data_bytes]:
                verdict = replace(verdict, problem="cocotbext-axi's sink took other frames")
        verdicts.append(verdict)
        if verdict.problem:
            break
    (folder / VERDICTS).write_text(json.dumps([asdict(verdict) for verdict in verdicts]))
    assert not verdicts[-1].problem, verdicts[-1].problem
