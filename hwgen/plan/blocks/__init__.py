"""The stream components that layers are built from, each with its cost and its timing.

Each block here is the specification of one component in `hwgen.rtl`.
"""
