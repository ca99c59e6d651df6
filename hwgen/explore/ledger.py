"""Finished work on disk, so that an interrupted search resumes."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter, ValidationError

from hwgen import files
from hwgen.explore.executors import Submit
from hwgen.progress import track

Result = TypeVar("Result")

FOLDER = "candidates"
_MAX_BYTES = 1 << 16


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


class Ledger:
    """Runs functions of one study, each call at most once. A result is a file in `folder`."""

    def __init__(self, folder: Path, study_digest: str, submit: Submit) -> None:
        self._folder, self._submit = folder, submit
        self._prefix = f"{FOLDER}/{study_digest[:12]}-"
        self.computed: list[str] = []
        """The name of the function, for each call that was not found on disk."""

    def run(
        self, function: Callable[..., Result], calls: Sequence[tuple[Any, ...]], description: str
    ) -> list[Result]:
        schema: TypeAdapter[Result] = TypeAdapter(get_type_hints(function)["return"])
        names = [f"{self._prefix}{_digest(repr((function.__name__, call)))}.json" for call in calls]
        results: dict[str, Result] = {}
        pending = {}
        for name, call in dict(zip(names, calls, strict=True)).items():
            try:
                with (self._folder / name).open("rb") as file:
                    results[name] = schema.validate_json(file.read(_MAX_BYTES))
            except (OSError, ValidationError):
                pending[self._submit(function, *call)] = name
        for future in track(as_completed(pending), description, len(pending)):
            results[pending[future]] = result = future.result()
            files.add_files(self._folder, {pending[future]: schema.dump_json(result) + b"\n"})
            self.computed.append(function.__name__)
        return [results[name] for name in names]

    def copy_to(self, staged: Path) -> None:
        """Carry this study's results into the folder's next contents."""
        (staged / FOLDER).mkdir()
        for name in files.owned_files(self._folder):
            if name.startswith(self._prefix):
                (staged / name).write_bytes((self._folder / name).read_bytes())
