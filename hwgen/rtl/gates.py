"""Multiplexers spelled as gates.

Yosys turns a multiplexer in front of a flip-flop into its enable or reset. The eight flip-flops of
an iCE40 tile share those two signals, so each flag with a pair of its own takes a whole tile's
flip-flops, and a full chip then fails to place. Gates stay in the flip-flop's LUT, which is free.
"""

from amaranth.hdl import Module, Value


def masked(condition: Value, value: Value) -> Value:
    """`value` if `condition`, else zero."""
    # Sign extension spreads the condition; `replicate` would copy all its logic for each bit.
    return (value.as_signed() & condition.as_signed()).as_unsigned() if len(value) else value


def blend(condition: Value, chosen: Value, otherwise: Value) -> Value:
    """A multiplexer for values of one width."""
    return masked(condition, chosen) | masked(~condition, otherwise)


def update(m: Module, enable: Value, flags: Value, value: Value) -> None:
    m.d.sync += flags.eq(blend(enable, value, flags))
