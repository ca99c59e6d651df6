"""Networks as frozen data: float and dyadic layers, their numbers, and their files."""
