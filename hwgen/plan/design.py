"""A finished plan: all that the RTL generator and the reports need."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from hwgen.ir.network import DyadicNetwork
from hwgen.plan.blocks.folded import Folded, Supply
from hwgen.plan.devices import Device
from hwgen.plan.interface import FramePort, Interface, WeightPort
from hwgen.plan.names import identifier, unique_identifiers
from hwgen.plan.resources import Resources
from hwgen.plan.stage import Stage, total

BOOT_PREFIX = "boot_axis"


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    network: DyadicNetwork
    device: Device
    stages: tuple[Stage, ...]
    """The input port, the layers in order, and the output port."""
    cycles_per_frame: int
    """From the timing model, with frames back to back and no stalls."""

    @property
    def adders(self) -> int:
        return sum(stage.adders for stage in self.stages)

    @property
    def resources(self) -> Resources:
        return total(self.stages)

    @cached_property
    def identifiers(self) -> dict[Stage, str]:
        """Each stage's name in Verilog."""
        names = unique_identifiers(stage.name for stage in self.stages)
        return dict(zip(self.stages, names, strict=True))

    def supplied(self, supply: Supply) -> dict[Stage, Folded]:
        """The folded engines that get their weights that way, in order."""
        return {
            stage: block
            for stage in self.stages
            for block in stage.trunk
            if isinstance(block, Folded) and block.supply == supply
        }

    @cached_property
    def weight_ports(self) -> dict[WeightPort, dict[Stage, Folded]]:
        """Each streamed layer has a port of its own, and all booted layers share one."""
        module, ports = identifier(self.network.name), {}
        for number, (stage, engine) in enumerate(self.supplied("stream").items(), start=1):
            prefix = f"w{number if number > 1 else ''}_axis"
            file = f"{module}_{prefix}.bin"
            port = WeightPort(prefix, file, engine.word_bytes, engine.store.depth, True)
            ports[port] = {stage: engine}
        if booted := self.supplied("boot"):
            size = sum(engine.word_bytes * engine.store.depth for engine in booted.values())
            ports[WeightPort(BOOT_PREFIX, f"{module}_{BOOT_PREFIX}.bin", 1, size, False)] = booted
        return ports

    @cached_property
    def interface(self) -> Interface:
        network, first, last = self.network, self.stages[0].result, self.stages[-1].result
        return Interface(
            identifier(network.name),
            FramePort("s_axis", network.input_shape, network.input_format, first.lanes),
            FramePort("m_axis", network.output_shape, network.output_format, last.lanes),
            tuple(self.weight_ports),
        )

    def weight_images(self) -> dict[str, bytes]:
        """The files that the weight ports are fed from, by name."""
        return {
            port.file: b"".join(engine.words().tobytes() for engine in engines.values())
            for port, engines in self.weight_ports.items()
        }

    def summary(self) -> dict[str, Any]:
        return {
            "cycles_per_frame": self.cycles_per_frame,
            "adders": self.adders,
            "resources": asdict(self.resources),
            "stages": [
                {
                    "name": self.identifiers[stage],
                    "layer": stage.name,
                    "layers": list(stage.layers),
                    "engine": stage.engine,
                    "folding": stage.folding,
                    "cycles": stage.cycles,
                    "adders": stage.adders,
                    "resources": asdict(stage.resources),
                }
                for stage in self.stages
            ],
        }
