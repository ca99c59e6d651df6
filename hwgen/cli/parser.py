"""The list of commands, and the parser over them."""

import argparse
import re
from collections.abc import Callable
from typing import NoReturn

from hwgen import __version__
from hwgen.cli import board, checking, compiling, exploring, inspecting, running
from hwgen.cli.command import Outcome
from hwgen.errors import HwgenError

COMMANDS = (
    compiling.APPROXIMATE,
    compiling.BUILD,
    running.RUN,
    running.EVAL,
    checking.SIM,
    checking.SYNTH,
    inspecting.SHOW,
    inspecting.KERNEL,
    compiling.MATRIX,
    running.DETECT,
    exploring.EXPLORE,
    board.BOARD,
)

_EXAMPLES = """\
examples:
  hwgen build cff --target ice40
  hwgen build model.onnx --mean 127.5 --std 127.5 --calibrate images/ -o core
  hwgen sim core
  hwgen synth core

`hwgen COMMAND --help` lists a command's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise HwgenError(f"{message}; see `{self.prog} --help`")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hwgen",
        description="Compile a trained ConvNet into verified, multiplier-free Verilog.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        usage="hwgen COMMAND [options]",
        allow_abbrev=False,
    )
    parser.add_argument("-V", "--version", action="version", version=f"hwgen {__version__}")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, prog="hwgen"
    )
    for command in COMMANDS:
        own = commands.add_parser(
            command.name,
            help=command.summary,
            description=f"{command.summary[0].upper()}{command.summary[1:]}.",
            allow_abbrev=False,
        )
        command.configure(own)
        own.add_argument("--json", action="store_true", help="print the result as one JSON object")
        own.set_defaults(execute=command.execute, refuse=own.error)
    return parser


def _attach_negative_numbers(words: list[str]) -> list[str]:
    """Make `--mean -1,-2` into `--mean=-1,-2`; argparse would take the list for an option."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(words: list[str]) -> Callable[[], Outcome]:
    """The command that `words` ask for, ready to be called."""
    parser = make_parser()
    if not words:
        parser.print_help()
        parser.exit(2)
    args, unknown = parser.parse_known_args(_attach_negative_numbers(words))
    if unknown:
        args.refuse(f"unrecognized arguments: {' '.join(unknown)}")
    return lambda: args.execute(args)
