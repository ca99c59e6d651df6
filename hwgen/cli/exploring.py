"""The command that searches for settings."""

from argparse import ArgumentParser, Namespace

import hwgen
from hwgen.cli import options
from hwgen.cli.command import Command, Outcome, fields_of

_SEARCH = ("max_drop", "rounds", "synth", "jobs", "scheduler", "calibrate")


def _configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="default: rtl_out/<name>")
    add = parser.add_argument_group(
        "search", "Options of the approximation that are given stay as they are."
    ).add_argument
    add("--data", required=True, metavar="X", help="samples: a file or a folder of images")
    add("--labels", metavar="Y", help="their classes; without, agreement with the float model")
    add("--max-drop", type=float, default=1.0, metavar="POINTS", help="the budget (default 1)")
    add("--rounds", type=int, default=4, metavar="N", help="of 8 candidates each (default 4)")
    add("--synth", action="store_true", help="confirm the front's costs with Yosys")
    add("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run the candidates on this Dask cluster")
    options.add_approximation(parser)
    options.add_hardware(parser)


def _explore(args: Namespace) -> Outcome:
    from hwgen.api.building import checked_device
    from hwgen.report import front

    hardware = options.hardware_values(args)
    checked_device(args.output, **hardware)
    chosen = options.values(args, *_SEARCH) | options.setting_values(args) | hardware
    result = hwgen.search(options.load_model(args), args.data, args.labels, args.output, **chosen)
    return Outcome(fields_of(result), front.exploration, result.meets_budget)


EXPLORE = Command(
    "explore", "find the cheapest settings within an accuracy budget", _configure, _explore
)
