"""What a simulation is to do and what came of it: the files that hwgen and its bench exchange."""

import json
from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from hwgen.ir.arrays import IntArray
from hwgen.ir.formats import Format
from hwgen.ir.geometry import Shape
from hwgen.plan.interface import FramePort

JOB, EXPECTED, RECORD, VERDICTS = "job.json", "expected.npy", "record.hex", "verdicts.json"
_CYCLE_BYTES = 6


class Ending(IntEnum):
    """Why the harness ended a phase."""

    COMPLETE = 1
    HANG = 2
    EXTRA = 3
    UNSTEADY = 4
    UNKNOWN = 5


@dataclass(frozen=True)
class Feed:
    """A source sends the `period` beats from beat `start` of its file, `repeats` times over."""

    data_bytes: int
    start: int
    period: int
    repeats: int


@dataclass(frozen=True)
class Step:
    """One phase, as the bench needs it."""

    feeds: list[Feed]
    frames: int
    registers: dict[str, int]
    """Values for the harness's registers of these names."""


@dataclass(frozen=True)
class Job:
    output: FramePort
    steps: list[Step]
    bulk: bool

    def save(self, folder: Path) -> None:
        (folder / JOB).write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> "Job":
        fields = json.loads((folder / JOB).read_text())
        port = fields["output"]
        output = FramePort(
            port["prefix"], Shape(*port["shape"]), Format(**port["format"]), port["lanes"]
        )
        steps = [
            Step([Feed(**feed) for feed in step["feeds"]], step["frames"], step["registers"])
            for step in fields["steps"]
        ]
        return cls(output, steps, fields["bulk"])


@dataclass(frozen=True)
class Verdict:
    """The outcome of one phase. Clocks count from the end of its reset."""

    beats: int
    mismatches: int
    """Values that are wrong or never came."""
    problem: str | None
    cycles: int
    boot_cycles: int
    latency: int | None
    interval: int | None
    """The clocks between the ends of the last two frames."""


@dataclass(frozen=True)
class Record:
    """The beats that the core has put out."""

    cycles: IntArray
    last: IntArray
    data: bytes

    @staticmethod
    def line_length(port: FramePort) -> int:
        return 2 * (_CYCLE_BYTES + 1 + port.data_bytes) + 1

    @classmethod
    def read(cls, folder: Path, port: FramePort, start: int, count: int | None = None) -> "Record":
        length = cls.line_length(port)
        with (folder / RECORD).open() as file:
            file.seek(start * length)
            text = file.read(-1 if count is None else count * length)
        rows = np.frombuffer(bytes.fromhex(text), np.uint8).reshape(-1, length // 2)
        cycles = rows[:, :_CYCLE_BYTES] @ 256 ** np.arange(_CYCLE_BYTES, dtype=np.int64)[::-1]
        return cls(cycles, rows[:, _CYCLE_BYTES], rows[:, :_CYCLE_BYTES:-1].tobytes())


def source_file(number: int) -> str:
    return f"source{number}.bin"


def encode_packets(packets: list[bytes], data_bytes: int) -> bytes:
    """Packets as a source's file holds them: for each beat, tlast and then big-endian data."""
    data = np.frombuffer(b"".join(packets), np.uint8).reshape(-1, data_bytes)
    rows = np.zeros((len(data), 1 + data_bytes), np.uint8)
    rows[:, 1:] = data[:, ::-1]
    rows[np.cumsum([len(packet) // data_bytes for packet in packets]) - 1, 0] = 1
    return rows.tobytes()


def read_packets(path: Path, feed: Feed) -> list[bytes]:
    width = 1 + feed.data_bytes
    rows = np.fromfile(path, np.uint8, feed.period * width, offset=feed.start * width)
    rows = rows.reshape(-1, width)
    packets = np.split(rows[:, :0:-1], np.flatnonzero(rows[:-1, 0]) + 1)
    return [packet.tobytes() for packet in packets] * feed.repeats
