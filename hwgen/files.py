"""Writing files and output folders whole or not at all.

A folder's manifest names the files that hwgen wrote. Only those are ever replaced or removed.

New files are staged in a hidden work folder. A folder that holds nothing else then changes places
with the staged one in one system call. Any other is changed in place under a journal, which is
undone after an error, or by the next command after a kill.
"""

import contextlib
import ctypes
import errno
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hwgen.errors import HwgenError
from hwgen.interrupts import postponed

MANIFEST = "hwgen-files.json"
_WORK = ".hwgen-work"
_JOURNAL = f"{_WORK}/journal.json"


def write_file(path: Path, content: bytes) -> None:
    """Write one file that the user named. A symbolic link is followed and stays a link."""
    with _explained(path):
        if path.is_dir():
            raise HwgenError(f"{path} is a folder; name a file to write")
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # a pipe or a device
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        staged = target.with_name(f".hwgen-{os.urandom(6).hex()}")
        try:
            with staged.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, staged)
            staged.replace(target)
        finally:
            staged.unlink(missing_ok=True)


def check_folder(path: Path, names: Iterable[str] = ()) -> None:
    """Refuse, ahead of long work, an output folder that could not take the files `names`."""
    with _explained(path):
        folder = Path(os.path.realpath(path))
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise HwgenError(f"{nearest} is a file, not a folder; choose another with -o")
        if not os.access(nearest, os.W_OK):
            raise HwgenError(f"{nearest} is not writable; choose another folder with -o")
        recover(folder)
        _refuse_clashes(folder, names, owned_files(folder))


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder whose files then replace all that hwgen wrote in `path`."""
    with _staging(path) as (folder, staged):
        yield staged
        names = _listing(staged)
        _write_manifest(staged, _flush(staged, names), names)
        owned = owned_files(folder)
        _refuse_clashes(folder, names, owned)
        if not _exchange(folder, staged, owned):
            _change_in_place(folder, owned, [*names, MANIFEST])


def owned_files(folder: Path) -> list[str]:
    """The files in `folder` that hwgen wrote."""
    names = dict.fromkeys([*_manifest(folder).get("files", []), MANIFEST])
    return [name for name in names if _is_inside(folder, name) and (folder / name).is_file()]


def build_id(path: Path) -> str | None:
    """A digest of the build in `path`, which files added later do not change."""
    with _explained(path):
        build: str | None = _manifest(path).get("build")
        return build


def add_files(path: Path, files: Mapping[str, bytes | Path], *, build: str | None = None) -> None:
    """Add results, as contents or as files to copy, that the next build of `path` will remove.

    `build` is the `build_id` from before the work began, so that a result cannot land in a folder
    that was rebuilt meanwhile.
    """
    with _staging(path) as (folder, staged):
        current, owned = build_id(folder), owned_files(folder)
        if build not in (None, current):
            raise HwgenError(f"{path} was rebuilt while this command ran; run it again")
        for name, content in files.items():
            if not _is_inside(staged, name):
                raise HwgenError(f"{name!r} is no name for a file in {path}")
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, staged / name)
            else:
                (staged / name).write_bytes(content)
        _flush(staged, files)
        _write_manifest(staged, current, {*owned, *files} - {MANIFEST})
        _refuse_clashes(folder, files, owned)
        names = [*files, MANIFEST]
        _change_in_place(folder, [name for name in names if name in owned], names)


def recover(path: Path) -> None:
    """Bring back the last whole build, if a command was killed while it changed `path`."""
    with _explained(path):
        if (path / _JOURNAL).exists():
            with _locked(path):
                _clear_work(path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "free some space" if full else "check the path and its permissions"
        raise HwgenError(f"cannot write {path}: {error.strerror or error}; {fix}") from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Wait for other commands that write `folder`. The lock ends with its process."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    while True:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(handle, fcntl.LOCK_EX)
            # The command that we waited for may have put another folder in this one's place.
            if folder.exists() and os.path.samestat(os.fstat(handle), folder.stat()):
                yield
                return
        finally:
            os.close(handle)


@contextmanager
def _staging(path: Path) -> Iterator[tuple[Path, Path]]:
    """The real folder behind `path`, locked, and an empty folder on the same file system."""
    check_folder(path)
    folder = Path(os.path.realpath(path))
    created = [each for each in (folder, *folder.parents) if not each.exists()]
    with _explained(path), _locked(folder):
        _clear_work(folder)
        staged = folder / _WORK / "new"
        try:
            staged.mkdir(parents=True)
            with _locked(staged):  # it may become the folder
                try:
                    yield folder, staged
                finally:
                    _clear_work(folder)
        finally:
            _remove_empty(created)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


def _listing(folder: Path) -> list[str]:
    names = (path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    return sorted({name.as_posix() for name in names} - {MANIFEST})


def _flush(folder: Path, names: Iterable[str]) -> str:
    """Get the files onto the disk, where a lack of space may first show. Returns their digest."""
    digest = hashlib.sha256()
    for name in names:
        with (folder / name).open("r+b") as file:
            os.fsync(file.fileno())
            digest.update(os.fsencode(name) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _write_manifest(folder: Path, build: str | None, names: Iterable[str]) -> None:
    content = {"build": build, "files": sorted(names)}
    write_file(folder / MANIFEST, json.dumps(content, indent=2).encode() + b"\n")


def _read_record(path: Path, *lists: str) -> dict[str, Any]:
    """One of our own JSON files, in which each of `lists` holds names."""
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        if path.is_file() and path.stat().st_size < 1 << 24:
            record = dict(json.loads(path.read_bytes()))
            if all(isinstance(name, str) for key in lists for name in record[key]):
                return record
    raise HwgenError(
        f"{path} is damaged, so hwgen cannot tell its own files from yours; "
        "choose another folder with -o"
    )


def _manifest(folder: Path) -> dict[str, Any]:
    return _read_record(folder / MANIFEST, "files") if os.path.lexists(folder / MANIFEST) else {}


def _is_inside(folder: Path, name: str) -> bool:
    """Whether `name` leads to a place in `folder`, through no link."""
    root = Path(os.path.realpath(folder))
    if "\0" in name or root not in (root / name).parents:
        return False
    return Path(os.path.realpath(root / name)) == root / name


def _refuse_clashes(folder: Path, names: Iterable[str], owned: Iterable[str]) -> None:
    ours = {folder / name for name in owned}
    for name in names:
        for part in (Path(name), *Path(name).parents[:-1]):
            path = folder / part
            passable = part != Path(name) and path.is_dir() and not path.is_symlink()
            if os.path.lexists(path) and path not in ours and not passable:
                raise HwgenError(
                    f"{path} is in the way, and hwgen did not write it; "
                    "move it, or choose another folder with -o"
                )


def _subfolders(folder: Path, names: Iterable[str]) -> list[Path]:
    """The folders that lead to `names`, deepest first."""
    return sorted({folder / up for name in names for up in Path(name).parents[:-1]}, reverse=True)


def _spare(folder: Path) -> Path:
    return folder.parent / f"{_WORK}-{hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:12]}"


def _exchange(folder: Path, staged: Path, owned: list[str]) -> bool:
    """Swap the two folders in one step, if the system can and nothing of the user's would move."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    subfolders = _subfolders(folder, owned)
    ours = {folder / _WORK, *subfolders, *(folder / name for name in owned)}
    foreign = any(path not in ours for each in (folder, *subfolders) for path in each.iterdir())
    # A shell that stands in the folder would be left in a deleted one.
    if rename is None or foreign or Path.cwd().is_relative_to(folder):
        return False
    spare, status = _spare(folder), folder.stat()
    try:
        shutil.chown(staged, status.st_uid, status.st_gid)
        shutil.copymode(folder, staged)
        staged.rename(spare)
    except OSError:
        return False
    at_cwd, exchange = -100, 2
    if rename(at_cwd, os.fsencode(spare), at_cwd, os.fsencode(folder), exchange) == 0:
        return True
    spare.rename(staged)
    return False


def _moves(folder: Path, old: list[str], new: list[str]) -> list[tuple[Path, Path]]:
    """All old files leave before a new one comes, so two builds never stand side by side."""
    work = folder / _WORK
    return [(folder / name, work / "old" / name) for name in old] + [
        (work / "new" / name, folder / name) for name in new
    ]


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)


def _change_in_place(folder: Path, old: list[str], new: list[str]) -> None:
    write_file(folder / _JOURNAL, json.dumps({"old": old, "new": new}).encode())
    for source, target in _moves(folder, old, new):
        _move(source, target)
    (folder / _JOURNAL).unlink()
    _remove_empty(_subfolders(folder, old))


@postponed()
def _clear_work(folder: Path) -> None:
    """Undo an unfinished change, and remove what was staged or replaced."""
    if (folder / _JOURNAL).exists():
        journal = _read_record(folder / _JOURNAL, "old", "new")
        old, new = ([n for n in journal[key] if _is_inside(folder, n)] for key in ("old", "new"))
        for source, target in reversed(_moves(folder, old, new)):
            if target.is_file() and not os.path.lexists(source):
                _move(target, source)
        _remove_empty(_subfolders(folder, new))
        (folder / _JOURNAL).unlink()
    for leftover in (folder / _WORK, _spare(folder)):
        shutil.rmtree(leftover, ignore_errors=True)
