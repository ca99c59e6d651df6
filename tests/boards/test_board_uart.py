"""The receiver on a line with faults below the level of bytes."""

import random

import pytest
from amaranth.sim import Simulator

from hwgen.boards.uart import Receiver


def levels(data, clocks_per_bit):
    bits = [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]
    return [bits[int(t / clocks_per_bit)] for t in range(int(len(bits) * clocks_per_bit))]


def received(line, clocks_per_bit):
    dut, data = Receiver(clocks_per_bit), bytearray()

    async def bench(context):
        for level in [1] * 30 * clocks_per_bit + line + [1] * 10 * clocks_per_bit:
            context.set(dut.line, level)
            _, _, valid, byte = await context.tick().sample(dut.valid, dut.data)
            data.extend([byte] * valid)

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return bytes(data)


@pytest.mark.parametrize("clocks, error", [(6, 0.02), (7, 0.02), (12, 0.035), (25, 0.04)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_bytes_back_to_back_at_another_rate(clocks, error, sign):
    data = bytes([0, 0xFF, 0x55, 0xAA, 0x7F, 0x80]) + random.Random(0).randbytes(10)
    assert received(levels(data, clocks * (1 + sign * error)), clocks) == data


def test_a_glitch_is_no_byte():
    assert received([0] * 3 + [1] * 20 + levels(b"a", 12), 12) == b"a"


def test_a_byte_without_its_stop_bit_is_dropped():
    assert received([0] * 120 + [1] * 24 + levels(b"a", 12), 12) == b"a"


@pytest.mark.parametrize("missed_bits", range(1, 10))
def test_two_bytes_of_ones_bring_it_back_in_step(missed_bits):
    line = levels(b"\x55\x55\x55\xff\xff\x9c\x9e", 6)[6 * missed_bits :]
    assert received(line, 6).endswith(b"\x9c\x9e")
