"""Folders of images: their order, their classes, and the files that a label list names."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePosixPath

from hwgen.data.tables import is_image_name
from hwgen.data.text import plain
from hwgen.errors import HwgenError

MAX_FILES = 2_000_000


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__"))


def _natural(path: Path) -> tuple[list[list[str | int]], Path]:
    pieces = (re.split(r"([0-9]+)", part) for part in path.parts)
    return [[int(p) if odd % 2 else p for odd, p in enumerate(part)] for part in pieces], path


def _fail(error: OSError) -> None:
    raise HwgenError(f"cannot list {error.filename}: {error.strerror}")


def list_images(folder: Path) -> list[Path]:
    """The images at any depth, by name, with 2 before 10."""
    images, seen, count = [], set(), 0
    for parent, subfolders, names in os.walk(folder, onerror=_fail, followlinks=True):
        seen.add(os.path.realpath(parent))
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if not _is_hidden(name) and os.path.realpath(Path(parent, name)) not in seen
        ]
        images += [Path(parent, n) for n in names if is_image_name(n) and not n.startswith(".")]
        if (count := count + len(names) + 1) > MAX_FILES:
            raise HwgenError(f"it is over the limit of {MAX_FILES:,} files; name a smaller folder")
    if not images:
        raise HwgenError("it holds no images; name a folder of them, or a .npy, IDX or CSV file")
    return sorted(images, key=_natural)


def subfolder_classes(folder: Path, images: Sequence[Path]) -> tuple[list[str], list[str]] | None:
    """Each image's subfolder, and all subfolders, if every image is in one."""
    places = [image.relative_to(folder).parts for image in images]
    if any(len(parts) < 2 for parts in places):
        return None
    everything = [p.name for p in folder.iterdir() if p.is_dir() and not _is_hidden(p.name)]
    if len(everything) == 1 and not everything[0].isdigit():
        return None
    return [parts[0] for parts in places], everything


def _spelling(name: str) -> str:
    return unicodedata.normalize("NFC", plain(name)).replace("\\", "/")


class ImageIndex:
    """Finds an image by the end of its path, with or without its suffix."""

    def __init__(self, images: Sequence[Path]) -> None:
        self._by_name: dict[str, list[tuple[list[str], Path]]] = defaultdict(list)
        for image in images:
            parents = _spelling(image.absolute().parent.as_posix()).split("/")[::-1]
            for name in (image.name, image.stem):
                self._by_name[_spelling(name).casefold()].append((parents, image))

    def find(self, name: str) -> list[Path]:
        """The images that agree with `name` furthest back, in its own case if there is a choice."""
        wanted = PurePosixPath(_spelling(name))
        found = self._by_name.get(wanted.name.casefold(), [])
        folders = list(wanted.parts[-2::-1])
        scores = [
            (
                sum(takewhile(bool, map(eq, folders, parents))),
                wanted.name in (_spelling(image.name), _spelling(image.stem)),
            )
            for parents, image in found
        ]
        best = max(scores, default=None)
        return [image for (_, image), score in zip(found, scores, strict=True) if score == best]
