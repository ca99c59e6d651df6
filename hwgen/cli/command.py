"""What a command gives the command line."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

Fields = dict[str, Any]


class Outcome(NamedTuple):
    fields: Fields
    """The object that `--json` prints."""
    show: Callable[[Fields], None]
    """Prints the same for people."""
    passed: bool = True
    """False gives exit status 1."""


class Command(NamedTuple):
    """`configure` runs for `--help` too, so only `execute` may import anything heavy."""

    name: str
    summary: str
    configure: Callable[[ArgumentParser], None]
    execute: Callable[[Namespace], Outcome]


def fields_of(result: Any) -> Fields:
    """A result dataclass of the Python API, as plain values."""
    from dataclasses import asdict

    return asdict(result)
