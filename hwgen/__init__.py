"""Compile a trained ConvNet into verified, multiplier-free Verilog."""

__version__ = "0.1.0"
