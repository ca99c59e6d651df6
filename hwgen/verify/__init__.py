"""Simulation of emitted Verilog against the golden model, with cocotb."""
