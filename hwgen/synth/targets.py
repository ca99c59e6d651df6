"""For each target: how Yosys maps to it, and what its primitives count as."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

LIBERTY = "cells.lib"


@dataclass(frozen=True)
class Target:
    commands: tuple[str, ...]
    """Yosys commands from elaborated RTL to a flat netlist; `{top}` is the top module."""
    kinds: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """For each resource: patterns of primitives' names, and how much of it each one takes."""
    models: str = ""
    """The Yosys command that gives the primitives their simulation models."""

    def count(self, resource: str, primitives: Mapping[str, int]) -> int:
        return sum(
            number * weight
            for name, number in primitives.items()
            for pattern, weight in self.kinds.get(resource, {}).items()
            if re.fullmatch(pattern, name)
        )


TARGETS = {
    "ice40": Target(
        ("synth_ice40 -top {top}",),
        {
            "luts": {"SB_LUT4": 1},
            "ffs": {"SB_DFF.*": 1},
            "brams": {"SB_RAM40_4K.*": 1},
            "sprams": {"SB_SPRAM256KA": 1},
            "dsps": {"SB_MAC16": 1},
        },
        "read_verilog -defer -overwrite -DNO_ICE40_DEFAULT_ASSIGNMENTS +/ice40/cells_sim.v",
    ),
    "ecp5": Target(
        ("synth_ecp5 -nowidelut -top {top}",),
        {
            "luts": {"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
            "ffs": {"TRELLIS_FF": 1},
            "brams": {"P?DPW?16KD": 1},
            "dsps": {"MULT18X18D": 1},
        },
        "read_verilog -defer -overwrite +/lattice/cells_sim_ecp5.v",
    ),
    "xilinx": Target(
        ("synth_xilinx -flatten -noiopad -noclkbuf -nowidelut -top {top}",),
        {
            "luts": {
                "LUT[1-6]|INV|SRLC?(16|32)E|RAM(32|64)X1S": 1,
                "RAM(32|64)X1D|RAM128X1S": 2,
                "RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
            },
            "ffs": {"FD[RSCP]E(_1)?": 1},
            "brams": {"RAMB18E1": 1, "RAMB36E1": 2},
            "dsps": {"DSP48E1": 1},
        },
        "read_verilog -defer -overwrite +/xilinx/cells_sim.v",
    ),
    "asic": Target(
        (
            f"read_liberty -lib -ignore_miss_func {LIBERTY}",
            # Silicon has no power-up values, so the netlist must not lean on any.
            "setattr -unset init",
            "synth -flatten -noabc -top {top}",
            f"dfflibmap -liberty {LIBERTY}",
            f"abc -liberty {LIBERTY}",
            "opt_clean -purge",
        ),
        models=f"read_liberty -overwrite -ignore_miss_func {LIBERTY}",
    ),
    # Six-input LUTs and flip-flops, with memories left as they are.
    "generic": Target(
        (
            "synth -flatten -top {top} -run :fine",
            "opt -full",
            "techmap",
            "opt -fast",
            "abc -lut 6",
            "opt_clean -purge",
        ),
        {"luts": {r"\$lut": 1}, "ffs": {r"\$_S?DFF.*": 1}},
        "lut2mux",
    ),
}
