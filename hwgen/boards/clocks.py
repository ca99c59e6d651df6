"""The clocks that a PLL can make, and that divide into the UART's bits."""

from collections.abc import Iterator
from dataclasses import dataclass

from hwgen.boards.uart import FEWEST_CLOCKS_PER_BIT

# Ten bits at this error end a tenth of a bit off, which leaves the rest to sampling and the host.
_BAUD_ERROR = 0.01
_SLOWEST_HZ = 16e6


@dataclass(frozen=True)
class Clock:
    hz: float
    parameters: dict[str, int]
    """The PLL primitive's dividers."""

    @property
    def mhz(self) -> float:
        return self.hz / 1e6

    def per_bit(self, baud: int) -> int:
        return round(self.hz / baud)


def _ice40(reference: float) -> Iterator[Clock]:
    """SB_PLL40 with simple feedback. FILTER_RANGE 1 is for references from 10 to 17 MHz."""
    for shift in range(1, 7):
        for factor in range(1, 129):
            if 533e6 <= reference * factor <= 1066e6:
                dividers = {"DIVR": 0, "DIVF": factor - 1, "DIVQ": shift, "FILTER_RANGE": 1}
                yield Clock(reference * factor / 2**shift, dividers)


def _ecp5(reference: float) -> Iterator[Clock]:
    """EHXPLLL fed back from its output, with its oscillator near 600 MHz."""
    for divisor in range(1, 6):
        for factor in range(1, int(200e6 * divisor / reference) + 1):
            hz = reference * factor / divisor
            output = round(600e6 / hz)
            dividers = {"CLKI_DIV": divisor, "CLKFB_DIV": factor, "CLKOP_DIV": output}
            yield Clock(hz, dividers | {"CLKOP_CPHASE": output // 2 - 1})


def usable_clocks(target: str, reference: float, baud: int, most_mhz: float) -> list[Clock]:
    """Fastest first."""
    found: dict[float, Clock] = {}
    for clock in {"ice40": _ice40, "ecp5": _ecp5}[target](reference):
        clocks = clock.per_bit(baud)
        if (
            _SLOWEST_HZ <= clock.hz <= most_mhz * 1e6
            and clocks >= FEWEST_CLOCKS_PER_BIT
            and abs(clock.hz / clocks / baud - 1) <= _BAUD_ERROR
        ):
            found.setdefault(clock.hz, clock)
    return [found[hz] for hz in sorted(found, reverse=True)]
