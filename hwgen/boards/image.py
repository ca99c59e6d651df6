"""From a network to the files that put it on a board."""

from dataclasses import dataclass
from pathlib import Path

from hwgen.boards import protocol
from hwgen.boards.bridge import WEIGHTS_ADDRESS, bridge_resources
from hwgen.boards.catalog import DEFAULT_BAUD, Board, find_board
from hwgen.boards.clocks import Clock, usable_clocks
from hwgen.boards.record import BOARD_FILE, BoardRecord
from hwgen.boards.top import Top
from hwgen.errors import HwgenError
from hwgen.interrupts import scratch_folder
from hwgen.ir.network import DyadicNetwork
from hwgen.plan.design import Plan
from hwgen.plan.interface import FramePort
from hwgen.plan.planner import plan
from hwgen.progress import notice
from hwgen.synth.bitstream import TooSlow, build_bitstream
from hwgen.synth.figures import Synthesis
from hwgen.synth.tools import tool_command

_LEAST_BAUD = 9600
# The core is planned this much faster than the line, so that a slower clock still keeps up.
_HEADROOM = 1.5
# A new placement differs, so the next clock stays this far below what the last one reached.
_TIMING_MARGIN = 0.97
_ERASED = b"\xff"


@dataclass(frozen=True)
class Setup:
    """A board with the baud rate of its link, and the clocks that suit both, fastest first."""

    board: Board
    baud: int
    clocks: list[Clock]

    @classmethod
    def of(cls, name: str, target: str | None, device: str | None, baud: int | None) -> "Setup":
        board, baud = find_board(name, target, device), DEFAULT_BAUD if baud is None else baud
        chip, kind = board.device, board.kind
        if not _LEAST_BAUD <= baud <= kind.most_baud:
            raise HwgenError(
                f"--baud is {baud}; the {kind.title} takes {_LEAST_BAUD} to {kind.most_baud}"
            )
        clocks = usable_clocks(chip.target, board.oscillator_hz, baud, chip.clock_mhz)
        if not clocks:
            raise HwgenError(
                f"no clock up to {chip.clock_mhz:g} MHz suits {baud} baud; "
                f"give --baud {DEFAULT_BAUD} or less"
            )
        tool_command(f"nextpnr-{chip.target}")  # a missing tool is told before the long work
        return cls(board, baud, clocks)

    def file_names(self, module: str) -> list[str]:
        """The top level's Verilog, the pin file, the flash image and the record."""
        suffixes = "v", self.board.pin_suffix, self.board.kind.suffix
        return [*(f"{module}_{self.board.name}.{suffix}" for suffix in suffixes), BOARD_FILE]

    def line_rate(self, network: DyadicNetwork) -> float:
        """The frames a second that the UART carries."""
        sides = (
            (network.input_shape, network.input_format),
            (network.output_shape, network.output_format),
        )
        sizes = (FramePort("", shape, format, shape.size).data_bytes for shape, format in sides)
        return protocol.frames_per_second(self.baud, *sizes)


def plan_core(
    network: DyadicNetwork, setup: Setup, *, fps: float | None, engine: str | None, effort: int
) -> Plan:
    """A core that leaves room for the bridge. Without `fps` it is as fast as the line needs."""
    device = setup.board.device
    reserve = bridge_resources(2, 2, boots=device.sprams > 0)

    def planned(rate: float | None) -> Plan:
        return plan(
            network,
            device,
            fps=rate,
            engine=engine,
            effort=effort,
            reserve=reserve,
            streaming=False,
        )

    while True:
        try:
            design = planned(fps or _HEADROOM * setup.line_rate(network))
        except HwgenError:
            if fps:
                raise
            design = planned(None)
        ports = design.interface
        widths = ports.input.data_bytes, ports.output.data_bytes
        needed = bridge_resources(*widths, boots=bool(ports.weights))
        if needed.cells <= reserve.cells:
            return design
        reserve = needed


def _routed(top: Top, core: Path, names: list[str]) -> Synthesis:
    """Write the top level's files and its bitstream beside `core`."""
    folder = core.parent
    verilog, pins, bitstream = (folder / name for name in names)
    verilog.write_text(top.verilog(), "utf-8")
    pins.write_text(top.board.pin_file(top.pins), "utf-8")
    return build_bitstream(
        [verilog, core],
        top.module,
        top.board.device,
        pins,
        bitstream,
        folder / "work",
        clock_mhz=top.clock.mhz,
        tries=1,
    )


def make_image(
    design: Plan, core: bytes, setup: Setup, *, fps: float | None
) -> tuple[BoardRecord, dict[str, bytes]]:
    """The files for the board, by name, at the fastest of its clocks that routing meets."""
    ports, clocks = design.interface, setup.clocks
    weights = b"".join(design.weight_images().values())
    identity = protocol.identity_of([core, weights])
    *names, _ = setup.file_names(ports.module)
    with scratch_folder("board") as scratch:
        source = scratch / f"{ports.module}.v"
        source.write_bytes(core)
        while True:
            top = Top(
                board=setup.board,
                interface=ports,
                identity=identity,
                clock=clocks[0],
                baud=setup.baud,
            )
            try:
                routed = _routed(top, source, names)
                break
            except TooSlow as miss:
                missed = f"{top.module} reaches {miss.reached_mhz:.1f} MHz"
                clocks = [c for c in clocks[1:] if c.mhz <= _TIMING_MARGIN * miss.reached_mhz]
                if not clocks:
                    raise HwgenError(
                        f"{missed}, too little for {setup.baud} baud; give a lower --baud or --fps"
                    ) from None
                notice(f"{missed}, not {top.clock.mhz:g}; routing again at {clocks[0].mhz:g} MHz")
        written = {name: (scratch / name).read_bytes() for name in names}
    if fps and (rate := top.clock.hz / design.cycles_per_frame) < fps:
        notice(f"at {top.clock.mhz:g} MHz the core does {rate:.4g} frames/s, not {fps:g}")
    image = names[-1]
    if weights:
        written[image] = written[image].ljust(WEIGHTS_ADDRESS, _ERASED) + weights
    record = BoardRecord.model_validate(
        {
            "board": setup.board.name,
            "image": image,
            "identity": identity.hex(),
            "baud": setup.baud,
            "clock_mhz": top.clock.mhz,
            **{
                key: getattr(routed, key)
                for key in ("fmax_mhz", "cells", "brams", "sprams", "dsps")
            },
        }
    )
    return record, written | {BOARD_FILE: record.model_dump_json(indent=2).encode() + b"\n"}
