"""A board's top level: the PLL, the power-on reset, the bridge and the core."""

from dataclasses import dataclass
from pathlib import Path

import jinja2

from hwgen import __version__
from hwgen.boards.bridge import Bridge
from hwgen.boards.catalog import Board, Pin
from hwgen.boards.clocks import Clock
from hwgen.plan.interface import Interface
from hwgen.rtl.verilog import convert

# The flash's write protect and hold, and the pin with which the ULX3S's ESP32 is told to boot.
_HELD_HIGH = ("flash_wp_n", "flash_hold_n", "esp32_gpio0")


@dataclass(frozen=True, kw_only=True)
class Top:
    board: Board
    interface: Interface
    identity: bytes
    clock: Clock
    baud: int

    @property
    def module(self) -> str:
        return f"{self.interface.module}_{self.board.name}"

    @property
    def pins(self) -> dict[str, Pin]:
        return {
            port: pin
            for port, pin in self.board.pins.items()
            if self.interface.weights or not port.startswith("flash_")
        }

    def verilog(self) -> str:
        """All but the core, which stays in its own file."""
        ports, name = self.interface, f"{self.module}__bridge"
        bridge = Bridge(ports, self.identity, self.clock.per_bit(self.baud))
        template = Path(__file__).with_name("top.v.j2").read_text("utf-8")
        text = jinja2.Template(template, trim_blocks=True).render(
            top=self.module,
            core=ports.module,
            bridge=name,
            bridge_ports=bridge.signature.members,
            streams=[ports.input, ports.output, *ports.weights],
            output=ports.output,
            board=self.board,
            pins=self.pins,
            held_high=[port for port in _HELD_HIGH if port in self.pins],
            clock=self.clock,
            baud=self.baud,
            version=__version__,
        )
        return f"{text}{convert(bridge, name)}"
