"""The command line. It parses arguments; each command is a call of the Python API."""

import sys
from collections.abc import Sequence

from hwgen.cli.parser import parse
from hwgen.cli.session import conduct


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    return conduct(lambda: parse(words), as_json="--json" in words)
