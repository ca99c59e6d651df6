"""What to send a core between two resets, and what must come back."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hwgen.ir.arrays import IntArray
from hwgen.plan.interface import FramePort


@dataclass(frozen=True, eq=False)
class Phase:
    """A reset of one clock, then `packets` back to back. Each packet ends with `tlast`."""

    name: str
    packets: list[bytes]
    expected: IntArray
    stalls: bool = True
    """Without stalls, the input also waits for boot weights, so that timing can be measured."""
    blocked: bool = False
    """No frame is taken until the core is full and has come to a standstill."""
    cut: int | None = None
    """The next reset comes when the core has taken this many input beats."""
    cut_when_full: bool = False
    """The next reset comes at a blocked core's first standstill."""


def _cut_short(
    port: FramePort, frames: IntArray, rng: np.random.Generator
) -> tuple[list[bytes], IntArray]:
    """Packets of which every second one ends early, and the frames that a core makes of them."""
    packets, padded = [port.pack(frame) for frame in frames], frames.copy()
    for number in range(1, len(frames), 2):
        part = int(rng.integers(1, max(port.beats, 2)))
        packets[number] = packets[number][: part * port.data_bytes]
        padded.reshape(len(frames), -1)[number, part * port.lanes :] = 0
    return packets, padded


def upsets(
    port: FramePort,
    inputs: IntArray,
    golden: Callable[[IntArray], IntArray],
    filling: Phase,
    seed: int,
) -> list[Phase]:
    """Resets, early `tlast`s and a missing one, each followed by whole frames.

    `filling` is a blocked phase. A core pads a short frame with zeros, and ends a frame by its
    count of beats.
    """
    rng = np.random.default_rng(abs(seed))
    frames = inputs[np.arange(3) % len(inputs)]
    packets, expected = [port.pack(frame) for frame in frames], golden(frames)
    part = int(rng.integers(1, max(port.beats, 2)))
    short, padded = _cut_short(port, inputs[np.arange(len(filling.packets)) % len(inputs)], rng)
    return [
        Phase("before a reset in the first frame", packets, expected, cut=part),
        Phase("after a reset in the first frame", packets, expected, cut=port.beats + part),
        Phase("after a reset in the second frame", packets[::-1], expected[::-1]),
        replace(filling, name="before a reset of the full core", cut_when_full=True),
        Phase("after a reset of the full core", packets, expected),
        Phase("with an early tlast", short, golden(padded), blocked=True),
        Phase("with a missing tlast", [packets[0] + packets[1], packets[2]], expected),
    ]
