"""Whether two versions of a core behave alike at their ports, by ABC's sequential prover."""

from pathlib import Path

from hwgen.errors import HwgenError
from hwgen.plan.interface import Interface
from hwgen.process import find_tool, run
from hwgen.synth.tools import run_yosys

# Both get the same beats, stalls and resets, which are free but for AXI's rule that a stalled
# beat stays. They start with a reset, and with zeros wherever that does not reach.
_MITER = """
module miter (input clk, reset, offer, accept, input [{inputs}:0] fresh, output differs);
  reg started = 0, waiting = 0;
  reg [{inputs}:0] held = 0;
  wire rst = reset || !started, valid = offer || waiting;
  wire [{inputs}:0] beat = waiting ? held : fresh;
  wire [1:0] ready, given;
  wire [{outputs}:0] beat0, beat1;
  {cores}
  always @(posedge clk) {{started, waiting, held}} <= {{1'b1, !rst && valid && !ready[0], beat}};
  assign differs = !rst && (^ready || ^given || given[0] && beat0 != beat1);
endmodule
"""
_CORE = """core{n} core{n} (.clk(clk), .rst(rst),
    .s_axis_tvalid(valid), .s_axis_tready(ready[{n}]),
    .s_axis_tlast(beat[0]), .s_axis_tdata(beat[{inputs}:1]),
    .m_axis_tvalid(given[{n}]), .m_axis_tready(accept),
    .m_axis_tlast(beat{n}[0]), .m_axis_tdata(beat{n}[{outputs}:1]));
"""


def find_abc() -> str:
    return find_tool("berkeley-abc", "install it (apt install berkeley-abc)")


def are_equivalent(
    interface: Interface, first: str, second: str, folder: Path, seconds: int
) -> bool | None:
    """Clock for clock and for all time, or None if that is not decided within `seconds`."""
    if interface.weights:
        raise HwgenError("the miter has no weight ports")
    widths = {"inputs": 8 * interface.input.data_bytes, "outputs": 8 * interface.output.data_bytes}
    script, top = [], interface.module
    for n, verilog in enumerate((first, second)):
        (folder / f"core{n}.v").write_text(verilog)
        script += [f"read_verilog core{n}.v", f"prep -flatten -top {top}", f"design -stash s{n}"]
    cores = "".join(_CORE.format(n=n, **widths) for n in (0, 1))
    (folder / "miter.v").write_text(_MITER.format(cores=cores, **widths))
    script += [f"design -copy-from s{n} -as core{n} {top}" for n in (0, 1)]
    script += ["read_verilog miter.v", "prep -flatten -top miter", "memory_map", "techmap"]
    script += ["setundef -zero -undriven -init", "dffunmap", "aigmap", "opt_clean"]
    run_yosys([*script, "write_aiger -zinit miter.aig"], folder)
    steps = f"read miter.aig; strash; scleanup; scorr; dc2; scorr -F 2; pdr -T {seconds}"
    log = run([find_abc(), "-c", steps], folder, "abc.log", "ABC failed")
    if "was asserted in frame" in log:
        return False
    return True if "Property proved" in log else None
