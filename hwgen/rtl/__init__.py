"""Amaranth components, one concept a file, and the Verilog that is made of them."""
