"""Constraints and scripts for the tools that hwgen does not run itself."""

from pathlib import Path

from hwgen.plan.devices import Device
from hwgen.process import plain_name
from hwgen.synth.tools import take_file

# The share of a clock period that logic outside the core may use on each port.
_PORT_SHARE = 0.2


def constraints(clock_mhz: float, *, clocked: bool) -> str:
    """SDC, which Vivado reads too. A module without a clock gets a virtual one."""
    period = 1000 / clock_mhz
    delay = f"-clock clk {_PORT_SHARE * period:.3f}"
    return (
        f"create_clock -name clk -period {period:.3f}{' [get_ports clk]' * clocked}\n"
        f"set_input_delay {delay} [all_inputs -no_clocks]\n"
        f"set_output_delay {delay} [all_outputs]\n"
    )


def write_sdc(top: str, folder: Path, clock_mhz: float, *, clocked: bool) -> list[str]:
    name = f"{plain_name(top)}.sdc"
    (folder / name).write_text(constraints(clock_mhz, clocked=clocked))
    return [name]


def write_vivado(
    verilog: Path, top: str, device: Device, folder: Path, clock_mhz: float, *, clocked: bool
) -> list[str]:
    """A script that places and routes the core out of context, beside the files that it reads."""
    source = take_file(verilog, folder, f"{plain_name(top)}.v")
    inputs = "[get_ports -filter {DIRECTION == IN && NAME != clk}]"
    xdc = constraints(clock_mhz, clocked=clocked).replace("[all_inputs -no_clocks]", inputs)
    (folder / f"{top}.xdc").write_text(xdc)
    lines = [
        "# Run with: vivado -mode batch -source vivado.tcl",
        "cd [file dirname [file normalize [info script]]]",
        f"read_verilog {source}",
        f"read_xdc -mode out_of_context {top}.xdc",
        f"synth_design -top {top} -part {device.name}{device.package} -mode out_of_context"
        " -max_dsp 0",
        "opt_design",
        "place_design",
        "route_design",
        "report_utilization -file utilization.txt",
        "report_timing_summary -file timing.txt",
        f"write_checkpoint -force {top}.dcp",
    ]
    (folder / "vivado.tcl").write_text("\n".join(lines) + "\n")
    return ["vivado.tcl", f"{top}.xdc", source]
