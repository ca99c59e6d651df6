"""A look over a protobuf file before it is parsed, which can take 100 times its size in memory."""

import numpy as np
from google.protobuf.descriptor import Descriptor, FieldDescriptor

from hwgen.frontend import limits

_VARINT, _BYTES = 0, 2
_FIELD_MASK = (1 << 29) - 1
_FIXED_SIZES = {1: 8, 5: 4}
# The bytes that a packed integer takes once parsed. In the file it may take one.
_UNPACKED = {
    FieldDescriptor.TYPE_INT32: 4,
    FieldDescriptor.TYPE_INT64: 8,
    FieldDescriptor.TYPE_UINT64: 8,
}


def _varint(content: bytes, place: int) -> tuple[int, int]:
    """The number at `place`, and the place after it."""
    if place < len(content) and content[place] < 0x80:
        return content[place], place + 1
    value = 0
    for count, byte in enumerate(content[place : place + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, place + count + 1
    return 0, len(content)


def check_fields(content: bytes, kind: Descriptor) -> None:
    """Count the fields of a message, at every depth. Damage is left for the parser to find."""
    place, count, messages = 0, 0, [(kind, len(content))]
    integers = limits.Budget(limits.INTEGERS)
    while place < len(content) and count <= limits.FIELDS.most:
        while place >= messages[-1][1]:
            messages.pop()
        count += 1
        key, place = _varint(content, place)
        number, wire_type = divmod(key, 8)
        if not number:
            return
        if wire_type in (_VARINT, _BYTES):
            size, place = _varint(content, place)
            field = messages[-1][0].fields_by_number.get(number & _FIELD_MASK)
            if wire_type == _BYTES and field and field.message_type:
                messages.append((field.message_type, place + size))
            elif wire_type == _BYTES:
                if field and field.type in _UNPACKED:
                    packed = np.frombuffer(memoryview(content)[place : place + size], np.uint8)
                    integers.spend(int(np.count_nonzero(packed < 0x80)) * _UNPACKED[field.type])
                place += size
        else:
            place += _FIXED_SIZES.get(wire_type, 0)
    limits.FIELDS.check(count)
