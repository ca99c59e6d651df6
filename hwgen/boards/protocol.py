"""The bytes between host and board. docs/boards.md tells the protocol as a whole."""

import binascii
import hashlib
import re
from collections.abc import Iterable

# To the board, these three are never data. A data byte that equals one goes as ESCAPE, byte ^ FLIP.
RESET, ESCAPE, POLL = 0x9C, 0x9D, 0x9E
FLIP = 0x20
# From the board, this starts a receipt. A data byte that equals it goes twice.
MARK = 0x9E

IDENTITY_BYTES, RECEIPT_BYTES = 3, 8
CRC_START = 0xFFFF
QUEUE_BYTES = 512
"""The board's input queue. It holds one byte less than this."""
BLOCK_BYTES = 112
"""The most data bytes between two polls."""
BITS_PER_BYTE = 10

_VERSION = b"hwgen link 1"
_SPECIAL = re.compile(b"[%s]" % bytes([RESET, ESCAPE, POLL]))


def identity_of(files: Iterable[bytes]) -> bytes:
    """What a board answers to. Its first byte is never MARK."""
    digest = hashlib.sha256(_VERSION)
    for content in files:
        digest.update(content)
    first, *others = digest.digest()[:IDENTITY_BYTES]
    return bytes([first & 0x7F, *others])


def crc(data: bytes, before: int = CRC_START) -> int:
    """CRC-16/IBM-3740, carried on from `before`."""
    return binascii.crc_hqx(data, before)


def block(data: bytes) -> bytes:
    """`data` as it is sent to the board, with the poll that asks for its receipt."""
    return _SPECIAL.sub(lambda byte: bytes([ESCAPE, byte[0][0] ^ FLIP]), data) + bytes([POLL])


def receipt(identity: bytes, input_crc: int, output_crc: int) -> bytes:
    return bytes([MARK]) + identity + input_crc.to_bytes(2, "big") + output_crc.to_bytes(2, "big")


def frames_per_second(baud: int, input_bytes: int, output_bytes: int) -> float:
    """The most that the line carries, for frames that need no escapes."""
    polls = -(-input_bytes // BLOCK_BYTES)
    return baud / BITS_PER_BYTE / max(input_bytes + polls, output_bytes + RECEIPT_BYTES * polls)
