"""What to send a core between two resets, and what must come back."""

from dataclasses import dataclass

from hwgen.ir.arrays import IntArray


@dataclass(frozen=True, eq=False)
class Phase:
    """A reset of one clock, then `packets` back to back. Each packet ends with `tlast`."""

    packets: list[bytes]
    expected: IntArray
    stalls: bool = True
    """Without stalls, the input also waits for boot weights, so that timing can be measured."""
    cut: int | None = None
    """The next reset comes when the core has taken this many input beats."""
