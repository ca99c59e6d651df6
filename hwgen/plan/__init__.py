"""Devices, the cost model, and an engine and folding for each layer."""
