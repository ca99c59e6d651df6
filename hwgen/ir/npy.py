"""NumPy's .npy and .npz files, read without unpickling and without trusting a size in them."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from hwgen.errors import HwgenError
from hwgen.ir.arrays import Array

# All the ways in which zipfile and gzip report a damaged file.
ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

_BLOCK = 1 << 22
_MAX_HEADER = 10_000


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran_order: bool = False

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(stream: IO[bytes]) -> Header:
    try:
        old = npy_format.read_magic(stream)[0] == 1
        prefix = stream.read(2 if old else 4)
        text = stream.read(min(int.from_bytes(prefix, "little"), _MAX_HEADER))
        parse = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = parse(io.BytesIO(prefix + text))
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError):
        raise HwgenError("an array's header is damaged; save it again with numpy.save") from None
    if dtype.hasobject:
        raise HwgenError(
            "it holds pickled Python objects, which hwgen never loads; save an array of numbers"
        )
    if len(shape) > 16 or not all(0 <= extent < 1 << 40 for extent in shape):
        raise HwgenError(f"an array's header is damaged: it gives the shape {shape}")
    return Header(tuple(map(int, shape)), dtype, fortran_order)


def read_body(stream: IO[bytes], header: Header) -> Array:
    """The array after `header`, in the machine's byte order. Memory is taken as bytes arrive."""
    content = bytearray()
    while missing := header.nbytes - len(content):
        if not (block := stream.read(min(missing, _BLOCK))):
            raise HwgenError(
                f"it is cut short: {missing:,} of an array's {header.nbytes:,} bytes are missing; "
                "copy or save it again"
            )
        content += block
    values = np.frombuffer(content, header.dtype)
    if not header.dtype.isnative:
        values = values.byteswap(inplace=True).view(header.dtype.newbyteorder())
    return values.reshape(header.shape, order="F" if header.fortran_order else "C")


def write_npz(path: Path, arrays: Mapping[str, Array]) -> None:
    """Like `numpy.savez`, but the bytes depend on nothing except the arrays."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980-01-01
            member.create_system, member.external_attr = 3, 0o644 << 16
            portable = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
            with archive.open(member, "w", force_zip64=True) as file:
                npy_format.write_array(file, portable, version=(1, 0), allow_pickle=False)
