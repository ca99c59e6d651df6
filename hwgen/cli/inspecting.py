"""The commands that look at an approximation: show and kernel."""

from argparse import ArgumentParser, Namespace

import hwgen
from hwgen.cli import options
from hwgen.cli.command import Command, Outcome, fields_of

_LISTED = 4


def _configure_show(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "--outputs",
        type=int,
        default=_LISTED,
        metavar="N",
        help=f"list the CSD form of each layer's first N outputs (default {_LISTED})",
    )
    options.add_approximation(parser)


def _show(args: Namespace) -> Outcome:
    from hwgen.report import terminal

    result = hwgen.describe(options.approximated_model(args), outputs=args.outputs)
    return Outcome(fields_of(result), terminal.description)


def _configure_kernel(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="one filter in CSV, JSON or .npy")
    add(
        "--set",
        dest="weight_set",
        required=True,
        metavar="N",
        help="1 to 10 (the paper's), int4, or magnitudes such as 1/2:1:3",
    )
    add("--constraints", metavar="LIST", help=options.CONSTRAINTS_HELP)
    add("-o", "--plot", metavar="OUT.png", help="also draw the plot as PNG, SVG or PDF")


def _kernel(args: Namespace) -> Outcome:
    from hwgen.report import terminal

    result = hwgen.approximate_kernel(
        args.file, args.weight_set, constraints=args.constraints, plot=args.plot
    )
    return Outcome(fields_of(result), terminal.kernel)


SHOW = Command("show", "list layers, CSD numbers and operation counts", _configure_show, _show)
KERNEL = Command(
    "kernel", "approximate one filter, and plot error against scale", _configure_kernel, _kernel
)
