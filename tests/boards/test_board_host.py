"""The host against a few-line model of the board, under far more faults than RTL has time for."""

import binascii
import itertools
import random

import pytest

from hwgen.boards import host
from hwgen.errors import HwgenError

IDENTITY, WEIGHTS = b"abc", b"weights"


def function(frame, size):
    """Stands for the core: each output byte depends on all of the frame."""
    return random.Random(frame).randbytes(size)


class ModelBoard:
    """A port. Each read lets the board work a little, and each byte fails with chance `noise`."""

    def __init__(self, input_bytes, output_bytes, noise, seed):
        self.sizes, self.noise, self.random = (
            (input_bytes, output_bytes),
            noise,
            random.Random(seed),
        )
        self.sent, self.fullest = bytearray(), 0
        self.reset()

    def reset(self):
        self.queue, self.frame, self.escaped = bytearray(), b"", False
        self.crcs = [binascii.crc_hqx(WEIGHTS, 0xFFFF), 0xFFFF]

    def line(self, data):
        for byte in data:
            if self.random.random() >= self.noise:
                yield byte
            else:
                other = self.random.choice([0, 0xFF, 0x9C, 0x9D, 0x9E, byte ^ 1])
                yield from self.random.choice([(), (other,), (other, byte)])

    def write(self, data):
        for byte in self.line(data):
            self.queue.append(byte)
            self.fullest = max(self.fullest, len(self.queue))
            if byte == 0x9C:
                self.reset()

    def take(self, byte):
        if byte == 0x9E:
            crcs = b"".join(crc.to_bytes(2, "big") for crc in self.crcs)
            self.sent += bytes(self.line(b"\x9e" + IDENTITY + crcs))
        elif byte != 0x9D:
            self.frame += bytes([byte ^ 0x20 * self.escaped])
            self.crcs[0] = binascii.crc_hqx(self.frame[-1:], self.crcs[0])
        self.escaped = byte == 0x9D
        if len(self.frame) == self.sizes[0]:
            output, self.frame = function(self.frame, self.sizes[1]), b""
            self.crcs[1] = binascii.crc_hqx(output, self.crcs[1])
            self.sent += bytes(self.line(output.replace(b"\x9e", b"\x9e\x9e")))

    in_waiting = 0

    def read(self, size):
        for _ in range(min(len(self.queue), self.random.choice([1, 9, 200]))):
            self.take(self.queue.pop(0))
        size = self.random.choice([1, 5, 1000])
        data, self.sent = bytes(self.sent[:size]), self.sent[size:]
        return data


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Time passes by being asked for."""
    monkeypatch.setattr(host, "monotonic", itertools.count().__next__)


def link_to(port, output_bytes=4):
    return host.Link(
        port, identity=IDENTITY, weights=WEIGHTS, output_bytes=output_bytes, timeout=300
    )


def frames_of(size, count, seed):
    rng = random.Random(seed)
    alphabets = [range(256), [0], [0x9C, 0x9D, 0x9E], [0] * 30 + [1]]
    return [bytes(rng.choices(rng.choice(alphabets), k=size)) for _ in range(count)]


SIZES = [(1, 1), (3, 200), (112, 10), (113, 1), (784, 10), (300, 700)]


@pytest.mark.parametrize("sizes", SIZES)
def test_a_clean_line_needs_no_retry_and_never_overfills_the_queue(sizes):
    board, frames = ModelBoard(*sizes, 0, 0), frames_of(sizes[0], 400 // sizes[0] + 20, 0)
    link = link_to(board, sizes[1])
    assert list(link.run(frames)) == [function(frame, sizes[1]) for frame in frames]
    assert link.retries == 0 and 350 < board.fullest < 512


@pytest.mark.parametrize("sizes", SIZES)
def test_noise_never_changes_a_result(sizes, monkeypatch):
    monkeypatch.setattr(host, "ATTEMPTS", 100)
    retries = 0
    for seed in range(15):
        board = ModelBoard(*sizes, 0.2 / (sum(sizes) + 20), seed)
        frames, link = frames_of(sizes[0], 12, seed), link_to(board, sizes[1])
        assert list(link.run(frames)) == [function(frame, sizes[1]) for frame in frames]
        retries += link.retries
    assert retries > 10


class Babbler:
    in_waiting = 0

    def __init__(self, first, ever_after):
        self.first, self.ever_after = first, ever_after

    def write(self, data):
        if data.endswith(b"\x9c\x9e"):
            self.next = self.first

    def read(self, size):
        data, self.next = self.next, self.ever_after
        return data


GREETED = b"\x9e" + IDENTITY + binascii.crc_hqx(WEIGHTS, 0xFFFF).to_bytes(2, "big") + b"\xff\xff"


@pytest.mark.parametrize(
    "first, ever_after, message",
    [
        (b"", b"", "does not answer"),
        (b"login:", b"?", "answers with noise"),
        (GREETED, b"", "falls silent"),
        (GREETED, b"?", "more than its outputs"),
        (GREETED, GREETED, "lost or changed"),
    ],
)
def test_the_host_gives_up_and_says_why(first, ever_after, message):
    with pytest.raises(HwgenError, match=message):
        list(link_to(Babbler(first, ever_after)).run([b"frame"]))
