"""Holding the beats that a core put out against those that it should have."""

from collections.abc import Mapping

import numpy as np

from hwgen.ir.arrays import IntArray
from hwgen.plan.interface import FramePort
from hwgen.verify.job import Ending, Record, Verdict

_ENDINGS = {
    Ending.HANG: "the core hangs: nothing moved on any port for {quiet:,} clocks",
    Ending.EXTRA: "the core offers a beat after the end of the last frame",
    Ending.UNSTEADY: "the output changed or lost tvalid while it was stalled",
    Ending.UNKNOWN: "an output of the core is X or Z",
}


def judge(
    port: FramePort, record: Record, expected: IntArray, counters: Mapping[str, int]
) -> Verdict:
    """`counters` are the harness's registers at the end of the phase."""
    ending, beats = Ending(counters["ending"]), len(record.cycles)
    values = port.unpack(record.data)
    wrong = np.flatnonzero(values != expected.reshape(-1)[: len(values)])
    misplaced = np.flatnonzero(record.last != (np.arange(1, beats + 1) % port.beats == 0))
    problems = []
    if len(wrong):
        place = np.unravel_index(wrong[0], expected.shape)
        problems.append(
            "frame {}, row {}, column {}, channel {}".format(*place)
            + f" is {values[wrong[0]]} and should be {expected[place]}"
            + f" (clock {record.cycles[wrong[0] // port.lanes]:,} after reset)"
        )
    if len(misplaced):
        frame, beat = divmod(int(misplaced[0]), port.beats)
        fault = "set" if record.last[misplaced[0]] else "missing"
        problems.append(f"tlast is {fault} on beat {beat + 1} of {port.beats} in frame {frame}")
    missing = 0
    if ending != Ending.COMPLETE:
        missing = expected.size - len(values)
        problems.append(
            _ENDINGS[ending].format(**counters)
            + f" (clock {counters['cycle']:,} after reset, {counters['inputs']:,} beats in,"
            + f" {beats:,} of {len(expected) * port.beats:,} out)"
        )
    ends = record.cycles[port.beats - 1 :: port.beats].tolist()
    return Verdict(
        beats=beats,
        mismatches=len(wrong) + missing,
        problem="; ".join(problems) or None,
        cycles=counters["cycle"],
        boot_cycles=counters["boot_cycles"],
        latency=ends[0] - counters["first_input"] if ends else None,
        # Buffers can make either end look fast for a while, but hardly both.
        interval=max(ends[-1] - ends[-2], counters["input_interval"]) if len(ends) > 1 else None,
    )
