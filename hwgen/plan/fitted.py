"""From the blocks' own counts to what Yosys and nextpnr make of them.

`python -m bench.cost_model --fit` measures the factors.
"""

from functools import lru_cache
from typing import NamedTuple

from hwgen.plan.blocks.base import Block
from hwgen.plan.devices import Device
from hwgen.plan.resources import Logic, Resources


class Factors(NamedTuple):
    cells: Logic
    """Logic cells for each of the three kinds of count. Beyond iCE40, a cell is a LUT."""
    luts: float
    ffs: float


FACTORS = {
    "ice40": Factors(Logic(0.89, 1.03, 0.96), luts=0.90, ffs=0.93),
    "ecp5": Factors(Logic(1.04, 1.12, 0.09), luts=1.01, ffs=0.93),
    "xilinx": Factors(Logic(0.44, 0.86, 0.25), luts=0.77, ffs=0.93),
}


def counted_logic(block: Block) -> Logic:
    return sum((store.logic for store in block.stores()), block.logic())


@lru_cache(maxsize=256)
def estimate(block: Block, device: Device) -> Resources:
    """Targets without a device are counted as iCE40 logic."""
    logic, stores = counted_logic(block), block.stores()
    cells, luts, ffs = FACTORS.get(device.target, FACTORS["ice40"])
    return Resources(
        cells=round(
            cells.gates * logic.gates
            + cells.registered * logic.registered
            + cells.flops * logic.flops
        ),
        luts=round(luts * (logic.gates + logic.registered)),
        ffs=round(ffs * (logic.registered + logic.flops)),
        brams=sum(store.brams for store in stores),
        sprams=sum(store.sprams for store in stores),
    )
