import errno
import itertools
import json
import os
import threading
from pathlib import Path

import pytest

from hwgen import files
from hwgen.errors import HwgenError

OLD = {"core.v": "old", "gone.bin": "old", "deep/gone.txt": "old"}
NEW = {"core.v": "new", "added.bin": "new", "other/added.txt": "new"}


def put(folder, contents):
    for name, text in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def build(folder, contents):
    with files.replacing_folder(folder) as staged:
        put(staged, contents)


def held(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != files.MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


@pytest.fixture(params=[{}, {"notes.txt": "mine", "deep/mine.txt": "mine"}], ids=["ours", "shared"])
def mine(request):
    return request.param


@pytest.fixture
def out(tmp_path, mine):
    build(tmp_path / "out é", OLD)
    put(tmp_path / "out é", mine)
    return tmp_path / "out é"


def test_a_build_replaces_our_files_and_results_and_no_others(out, mine):
    files.add_files(out, {"sim.json": b"1", "waves/sim.vcd": out / "core.v"})
    files.add_files(out, {"sim.json": b"2"})
    assert held(out) == OLD | mine | {"sim.json": "2", "waves/sim.vcd": "old"}
    out.chmod(0o750)
    build(out, NEW)
    assert held(out) == NEW | mine
    assert not (out / "waves").exists()
    assert out.stat().st_mode & 0o777 == 0o750
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("name", ["added.bin", "added.bin/inside", "other"])
def test_a_users_file_in_the_way_is_refused(name, out, mine):
    put(out, {name: "mine"})
    for write in (
        lambda: files.check_folder(out, NEW),
        lambda: build(out, NEW),
        lambda: files.add_files(out, dict.fromkeys(NEW, b"")),
    ):
        with pytest.raises(HwgenError, match="hwgen did not write it"):
            write()
        assert held(out) == OLD | mine | {name: "mine"}


def test_a_result_of_an_older_build_is_refused(out):
    before = files.build_id(out)
    files.add_files(out, {"synth.json": b""}, build=before)
    files.add_files(out, {"sim.json": b""}, build=before)
    build(out, NEW)
    with pytest.raises(HwgenError, match="rebuilt"):
        files.add_files(out, {"sim.json": b""}, build=before)


def test_the_current_folder_stays_current(out, mine, monkeypatch):
    monkeypatch.chdir(out)
    build(Path(), NEW)
    assert held(Path()) == NEW | mine


def test_a_link_to_the_folder_stays_a_link(out, mine, tmp_path):
    (link := tmp_path / "link").symlink_to(out)
    build(link, NEW)
    assert link.is_symlink()
    assert held(out) == NEW | mine


def test_a_manifest_cannot_claim_files_elsewhere(out, tmp_path):
    put(tmp_path, {"outside/file": "mine"})
    (out / "link").symlink_to(tmp_path / "outside")
    claims = ["../outside/file", str(tmp_path / "outside/file"), "link/file", "link", "", "a\0"]
    (out / files.MANIFEST).write_text(json.dumps({"files": [*OLD, *claims]}))
    build(out, NEW)
    assert (out / "link/file").read_text() == "mine"
    (out / files.MANIFEST).write_text("[")
    with pytest.raises(HwgenError, match="damaged"):
        build(out, NEW)


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_file_is_no_folder(name, tmp_path):
    put(tmp_path, {"file": "mine"})
    with pytest.raises(HwgenError, match="is a file"):
        build(tmp_path / name, NEW)


def test_a_failed_first_build_leaves_nothing(tmp_path):
    with pytest.raises(HwgenError, match="free some space"):
        with files.replacing_folder(tmp_path / "a/b") as staged:
            put(staged, NEW)
            raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


def strike_at(step, strike, patch):
    """Call `strike` in place of the `step`-th call that changes the disk."""
    calls = itertools.count()

    def guarded(function):
        return lambda *a, **k: strike() if next(calls) == step else function(*a, **k)

    for name in ("rename", "replace", "mkdir", "unlink", "rmdir", "fsync"):
        patch.setattr(os, name, guarded(getattr(os, name)))
    return calls


def interrupt():
    raise KeyboardInterrupt


def fill_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("strike", [interrupt, fill_disk, lambda: os._exit(1)])
def test_a_failure_at_any_step_leaves_one_whole_build(strike, out, mine, monkeypatch):
    outcomes = []
    for step in itertools.count():
        if (child := os.fork()) == 0:
            try:
                calls = strike_at(step, strike, monkeypatch)
                build(out, NEW)
                os._exit(int(next(calls) > step))
            finally:
                os._exit(1)
        struck = os.waitpid(child, 0)[1]
        # Only a kill in a folder that is changed in place has to wait for the next command.
        if strike not in (interrupt, fill_disk) and (mine or os.uname().sysname != "Linux"):
            files.recover(out)
        outcomes.append({name: text for name, text in held(out).items() if name[0] != "."})
        assert outcomes[-1] in (OLD | mine, NEW | mine)
        build(out, OLD)
        assert held(out) == OLD | mine
        assert list(out.parent.iterdir()) == [out]
        if not struck:
            break
    assert OLD | mine in outcomes


def test_writers_take_turns(out, mine):
    names = [f"result{number}" for number in range(6)]
    threads = [threading.Thread(target=files.add_files, args=(out, {n: b""})) for n in names]
    with files.replacing_folder(out) as staged:
        for thread in threads:
            thread.start()
        put(staged, NEW)
    for thread in threads:
        thread.join()
    assert held(out) == NEW | mine | dict.fromkeys(names, "")
    build(out, OLD)
    assert held(out) == OLD | mine


def test_a_file_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    (link := tmp_path / "link").symlink_to("new/file")
    files.write_file(link, b"first")
    monkeypatch.setattr(os, "fsync", lambda _: fill_disk())
    with pytest.raises(HwgenError, match="free some space"):
        files.write_file(link, b"second")
    assert held(tmp_path) == {"link": "first", "new/file": "first"}
    with pytest.raises(HwgenError, match="is a folder"):
        files.write_file(tmp_path, b"")
