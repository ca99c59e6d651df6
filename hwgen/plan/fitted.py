"""From the blocks' own counts to what Yosys and nextpnr make of them.

`bench/cost_model.py --fit` measures the factors.
"""

from hwgen.plan.blocks.base import Block
from hwgen.plan.devices import Device
from hwgen.plan.resources import Logic, Resources

# Target -> kind of block -> cells for each one that the block counts.
FACTORS: dict[str, dict[str, float]] = {"ice40": {}, "ecp5": {}, "xilinx": {}}


def counted_logic(block: Block) -> Logic:
    return sum((store.logic for store in block.stores()), block.logic())


def counted_cells(logic: Logic, device: Device) -> float:
    """An iCE40 flip-flop always takes a LUT with it. Elsewhere LUTs run out first."""
    return logic.cells - logic.flops * (device.target in ("ecp5", "xilinx"))


def estimate(block: Block, device: Device) -> Resources:
    logic, stores = counted_logic(block), block.stores()
    factor = FACTORS.get(device.target, FACTORS["ice40"]).get(type(block).__name__, 1.0)
    return Resources(
        cells=round(factor * counted_cells(logic, device)),
        luts=round(factor * (logic.gates + logic.registered)),
        ffs=round(logic.registered + logic.flops),
        brams=sum(store.brams for store in stores),
        sprams=sum(store.sprams for store in stores),
    )
