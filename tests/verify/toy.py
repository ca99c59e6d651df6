"""The interface and the arithmetic of toy.v."""

from pathlib import Path

import numpy as np

from hwgen.ir.formats import Format
from hwgen.ir.geometry import Shape
from hwgen.plan.interface import FramePort, Interface, WeightPort
from hwgen.verify.simulation import simulate

VERILOG = Path(__file__).with_name("toy.v")
SHAPE = Shape(4, 5, 1)
INTERFACE = Interface(
    "toy",
    FramePort("s_axis", SHAPE, Format(0, 255), 1),
    FramePort("m_axis", SHAPE, Format(0, 65535), 1),
    (WeightPort("boot", "boot.bin", 2, 2, False), WeightPort("each", "each.bin", 1, 20, True)),
)
WEIGHTS = {"boot.bin": bytes([1, 2, 3, 4]), "each.bin": bytes(range(20))}


def golden(inputs):
    return inputs + 0x0201 + 0x0403 + np.arange(20).reshape(SHAPE)


def frames(count):
    inputs = np.random.default_rng(0).integers(0, 256, (count, *SHAPE))
    return inputs, golden(inputs)


def simulate_toy(verilog=VERILOG, count=8, **options):
    options = {"weights": WEIGHTS, "work_cycles": 60} | options
    return simulate(verilog, INTERFACE, *frames(count), **options)
