"""Runs in cocotb: a board around a top level. The UART's far end is a terminal's file."""

import json
import os
import select
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, RisingEdge, Timer

# Ten times what a W25Q128JV needs to leave power-down, as other makers' parts take that long.
WAKING_NS = 30_000
FLASH_OUTPUT_NS = 7


class Uart:
    def __init__(self, dut, terminal, baud):
        self.dut, self.terminal, self.bit = dut, terminal, round(1e12 / baud)
        self.active_at = 0

    async def send(self, data):
        for byte in data:
            for level in (0, *(byte >> n & 1 for n in range(8)), 1):
                self.dut.uart_rx.value = level
                await Timer(self.bit, "ps")
        self.active_at = get_sim_time("us")

    async def listen(self):
        while True:
            await FallingEdge(self.dut.uart_tx)
            await Timer(self.bit // 2, "ps")
            levels = [int(self.dut.uart_tx.value)]
            for _ in range(9):
                await Timer(self.bit, "ps")
                levels.append(int(self.dut.uart_tx.value))
            assert (levels[0], levels[-1]) == (0, 1), "a bad start or stop bit"
            os.write(self.terminal, bytes([sum(b << n for n, b in enumerate(levels[1:9]))]))
            self.active_at = get_sim_time("us")


class Flash:
    """An SPI flash in mode 0, which the FPGA has left in deep power-down."""

    def __init__(self, dut, file):
        self.dut, self.file = dut, file
        self.awake_from = float("inf")
        self.heard = []

    async def run(self):
        while True:
            await FallingEdge(self.dut.flash_cs_n)
            assert self.dut.flash_wp_n.value == self.dut.flash_hold_n.value == 1
            self.heard = []
            transfer = cocotb.start_soon(self.transfer())
            await RisingEdge(self.dut.flash_cs_n)
            transfer.cancel()
            self.dut.flash_cipo.value = "z"
            if self.word() == 0xAB and len(self.heard) == 8:
                self.awake_from = min(self.awake_from, get_sim_time("ns") + WAKING_NS)

    def word(self):
        return sum(bit << n for n, bit in enumerate(reversed(self.heard)))

    async def transfer(self):
        awake = get_sim_time("ns") >= self.awake_from
        while len(self.heard) < 32:
            await RisingEdge(self.dut.flash_sck)
            self.heard.append(int(self.dut.flash_copi.value))
        command, address = divmod(self.word(), 1 << 24)
        assert command == 0x03, f"command {command:#x} is no read"
        for byte in self.file.read_bytes()[address:] + b"\xff" * 4096 if awake else b"":
            for n in reversed(range(8)):
                await FallingEdge(self.dut.flash_sck)
                await Timer(FLASH_OUTPUT_NS, "ns")
                self.dut.flash_cipo.value = byte >> n & 1


@cocotb.test()
async def serve(dut):
    setup = json.loads(Path("setup.json").read_text())
    terminal = os.open(setup["terminal"], os.O_RDWR | os.O_NOCTTY)
    dut.uart_rx.value = 1
    Clock(dut.oscillator, 2 * round(5e11 / setup["oscillator_hz"]), "ps", impl="gpi").start()
    uart = Uart(dut, terminal, setup["baud"])
    if hasattr(dut, "flash_cs_n"):
        cocotb.start_soon(Flash(dut, Path("flash.bin")).run())
    await Timer(2, "us")
    cocotb.start_soon(uart.listen())
    await Timer(50, "us")
    Path("powered").touch()
    while True:
        # A board with nothing left to do costs no CPU.
        idle = get_sim_time("us") - uart.active_at > setup["patience_us"]
        if select.select([terminal], [], [], None if idle else 0)[0]:
            await uart.send(os.read(terminal, 16))
        else:
            await Timer(10 * uart.bit, "ps")
