"""Constant integer matrices as shared shift-add graphs, and what those cost in hardware."""

from hwgen.adders.cost import Cost, parallel_cost, serial_cost
from hwgen.adders.graph import Adder, AdderGraph, Term
from hwgen.adders.serial import serial_interval
from hwgen.adders.solver import minimal_depth, solve

__all__ = [
    "Adder",
    "AdderGraph",
    "Cost",
    "Term",
    "minimal_depth",
    "parallel_cost",
    "serial_cost",
    "serial_interval",
    "solve",
]
