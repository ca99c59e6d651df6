"""For each layer, the ways to build it that keep up with a given number of clocks a frame."""

from collections.abc import Mapping

from hwgen.ir import dyadic
from hwgen.ir.network import DyadicNetwork
from hwgen.plan.blocks.folded import CodedWeights
from hwgen.plan.menus.base import Menu, Rules
from hwgen.plan.menus.convolution import ConvMenu, coded_weights
from hwgen.plan.menus.simple import LayerMenu, PortMenu

__all__ = ["Menu", "Rules", "menus_for"]


def menus_for(
    network: DyadicNetwork, rules: Rules, coded: Mapping[str, CodedWeights] | None = None
) -> list[Menu]:
    """Give `coded` to share its work between the menus for several devices."""
    coded = coded or coded_weights(network)
    menus: list[Menu] = [PortMenu(network, rules, entering=True)]
    fused: set[str] = set()
    for layer in network.layers:
        if isinstance(layer, dyadic.Conv):
            menu = ConvMenu(network, rules, layer, coded[layer.name])
            fused.update(menu.layers)
            menus.append(menu)
        elif layer.name not in fused:
            menus.append(LayerMenu(network, rules, layer))
    return [*menus, PortMenu(network, rules, entering=False)]
