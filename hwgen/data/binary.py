"""Arrays from .npy, .npz and IDX files."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from hwgen.data.sources import IDX_TYPES, MAX_BYTES, Source, opened, require_room, unpacking
from hwgen.errors import HwgenError
from hwgen.ir.arrays import Array
from hwgen.ir.npy import Header, read_body, read_header

KINDS = ("npy", "npz", "idx")

_MAX_MEMBERS = 1000


def _idx_header(stream: IO[bytes]) -> Header:
    _, _, code, rank = stream.read(4)
    extents = stream.read(4 * rank)
    if not 0 < rank <= 8 or len(extents) < 4 * rank:
        raise HwgenError("its IDX header is damaged; copy it again")
    return Header(tuple(np.frombuffer(extents, ">u4").tolist()), np.dtype(IDX_TYPES[code]))


@contextmanager
def _array(source: Source) -> Iterator[tuple[IO[bytes], Header]]:
    with opened(source.path) as stream:
        if source.kind != "npz":
            yield stream, (read_header if source.kind == "npy" else _idx_header)(stream)
            return
        with unpacking(), zipfile.ZipFile(stream) as archive:
            with archive.open(f"{source.key}.npy") as member:
                yield member, read_header(member)


def array_names(source: Source) -> list[str]:
    with opened(source.path) as stream, unpacking(), zipfile.ZipFile(stream) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    if not 0 < len(names) <= _MAX_MEMBERS:
        raise HwgenError(
            f"it is a zip file with {len(names)} NumPy arrays; unpack a zip of images, and "
            "save a workbook as CSV or a tensor with numpy.save"
        )
    return names


def choose_array(
    source: Source, what: str, fits: Callable[[Header], bool], usual_names: Sequence[str]
) -> Source:
    """In an .npz file: the array that the user named, or else the only one that could be `what`."""
    if source.kind != "npz":
        return source
    names, headers, notes = array_names(source), {}, {}
    with opened(source.path) as stream, unpacking(), zipfile.ZipFile(stream) as archive:
        for name in names:
            with archive.open(f"{name}.npy") as member:
                try:
                    headers[name] = read_header(member)
                    notes[name] = f"{name!r} {headers[name].shape}"
                except HwgenError as error:
                    notes[name] = f"{name!r} ({error})"
    choices = [name for name, header in headers.items() if fits(header)]
    if source.key is not None:
        choices = [name for name in names if name == source.key]
    usual = [name for name in choices if name.lower() in usual_names]
    choices = usual or choices
    if len(choices) == 1 or (len(names) == 1 and source.key is None):
        return Source(source.path, "npz", (choices or names)[0])
    if choices:
        raise HwgenError(
            f"any of {', '.join(map(repr, choices[:10]))} could be {what}; "
            f"name one, as in {source.path.name}:{choices[0]}"
        )
    wanted = f"could be {what}" if source.key is None else f"is named {source.key!r}"
    raise HwgenError(f"no array in it {wanted}; it holds {', '.join(list(notes.values())[:10])}")


def array_header(source: Source) -> Header:
    with _array(source) as (_, header):
        return header


def read_array(source: Source, rows: Sequence[int] | None = None, *, text: bool = False) -> Array:
    """The array, or those `rows` of it. A plain file may then be larger than the limit."""
    with _array(source) as (stream, header):
        if header.dtype.kind not in ("biufUS" if text else "biuf") or not header.dtype.itemsize:
            raise HwgenError(f"its values are of type {header.dtype}; save real numbers")
        if header.nbytes == 0:
            raise HwgenError(f"its array of shape {header.shape} is empty; give it some data")
        seekable = isinstance(stream, io.BufferedReader) and not header.fortran_order
        if rows is not None and seekable and header.nbytes > MAX_BYTES:
            return _read_rows(stream, header, rows)
        require_room(header.nbytes)
        array = read_body(stream, header)
        # Reading to the end also makes gzip and zip verify their checksums.
        if stream.read(1):
            raise HwgenError(
                f"more bytes follow its array of shape {header.shape}; save all as one array"
            )
        return array if rows is None else array[rows]


def _read_rows(stream: IO[bytes], header: Header, rows: Sequence[int]) -> Array:
    row, start = header._replace(shape=header.shape[1:]), stream.tell()
    require_room(row.nbytes * len(rows))
    if stream.seek(0, io.SEEK_END) != start + header.nbytes:
        raise HwgenError(f"its size does not fit its shape {header.shape}; copy or save it again")
    array = np.empty((len(rows), *row.shape), row.dtype.newbyteorder("="))
    for place, number in enumerate(rows):
        stream.seek(start + number * row.nbytes)
        array[place] = read_body(stream, row)
    return array
