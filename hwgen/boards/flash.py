"""Reading a file from the SPI flash that the FPGA was configured from."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hwgen.rtl.streams import register

_WAKE, _READ = 0xAB, 0x03
CLOCKS_PER_BYTE = 32
# Time passes in slots of a byte: one idle, the wake command, a rest, the read command, the data.
_WAKE_SLOT, _READ_SLOT, _DATA_SLOT = 1, 60, 64


def loading_clocks(size: int) -> int:
    return (_DATA_SLOT + size) * (CLOCKS_PER_BYTE + 2)


class FlashReader(wiring.Component):
    """Streams `size` bytes from `address` after each reset, and then raises `done`.

    An iCE40 leaves its flash in deep power-down, so the reader wakes it first and lets it rest for
    1,856 clocks. The SPI clock is a quarter of the system's, in mode 0, and waits while `o` does.
    """

    def __init__(self, address: int, size: int) -> None:
        self._address, self._size = address, size
        super().__init__(
            {
                "o": Out(stream.Signature(8)),
                "done": Out(1),
                "cs_n": Out(1),
                "sck": Out(1),
                "copi": Out(1),
                "cipo": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        end = _DATA_SLOT + self._size
        time, slot = Signal(range(CLOCKS_PER_BYTE)), Signal(range(end + 1))
        phase, bit = time[:2], time[2:]
        slot_ends, reading, finished, selected = Signal(), Signal(), Signal(), Signal()
        m.d.sync += slot_ends.eq(time == CLOCKS_PER_BYTE - 2)
        with m.If(~self.o.valid & ~finished):
            m.d.sync += time.eq(time + 1)
        with m.If(slot_ends):
            m.d.sync += slot.eq(slot + 1)
        # Counting up, the first number that has all of another's ones is that number.
        with m.If((slot & _DATA_SLOT) == _DATA_SLOT):
            m.d.sync += reading.eq(1)
        with m.If((slot & end) == end):
            m.d.sync += finished.eq(1)

        early = slot[: _DATA_SLOT.bit_length() - 1]
        active = (early == _WAKE_SLOT) | (early >= _READ_SLOT) | slot[len(early)] | reading
        command = Const(_READ << 24 | self._address, 32)[::-1].bit_select(Cat(bit, slot[:2]), 1)
        m.d.comb += self.cs_n.eq(~selected)
        m.d.sync += [
            selected.eq(active & ~finished),
            self.sck.eq(phase[1]),
            self.copi.eq(Mux(early[-1], command, Const(_WAKE, 8)[::-1].bit_select(bit, 1))),
        ]

        byte = register(8, "byte")
        with m.If(phase == 3):
            m.d.sync += byte.eq(Cat(self.cipo, byte[:-1]))
        m.d.comb += self.o.payload.eq(byte)
        m.d.sync += [
            self.o.valid.eq(slot_ends & reading | self.o.valid & ~self.o.ready),
            self.done.eq(finished & ~self.o.valid),
        ]
        return m
