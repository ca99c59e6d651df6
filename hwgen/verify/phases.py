"""What to send a core between two resets, and what must come back."""

from collections.abc import Callable
from dataclasses import dataclass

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
    """The output is not taken until the core is full and has come to a standstill."""
    cut: int | None = None
    """The next reset comes when the core has taken this many input beats."""


def upsets(
    port: FramePort, inputs: IntArray, golden: Callable[[IntArray], IntArray], seed: int = 0
) -> list[Phase]:
    """Resets in mid-frame, an early `tlast` and a missing one, each followed by whole frames.

    A core pads a short frame with zeros, and ends a frame by its count of beats.
    """
    rng = np.random.default_rng(abs(seed))
    frames = inputs[np.arange(3) % len(inputs)]
    packets, expected = [port.pack(frame) for frame in frames], golden(frames)
    part = int(rng.integers(1, max(port.beats, 2)))
    padded = frames.copy()
    padded.reshape(3, -1)[1, part * port.lanes :] = 0
    short = [packets[0], packets[1][: part * port.data_bytes], packets[2]]
    return [
        Phase("before a reset in the first frame", packets, expected, cut=part),
        Phase("after a reset in the first frame", packets, expected, cut=port.beats + part),
        Phase("after a reset in the second frame", packets[::-1], expected[::-1]),
        Phase("with an early tlast", short, golden(padded)),
        Phase("with a missing tlast", [packets[0] + packets[1], packets[2]], expected),
    ]
