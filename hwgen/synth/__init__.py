"""Yosys and nextpnr runs, and their figures."""
