"""Single faults in emitted Verilog."""

import re
from typing import NamedTuple

import numpy as np


def _flip_low_bit(match):
    return f"{match[1]}{int(match[2], 16) ^ 1:x}"


# Each kind: what to look for in a statement, and what to put in its place.
KINDS = {
    "plus becomes minus": (r" \+ ", " - "),
    "and becomes or": (r" & ", " | "),
    "or becomes and": (r" \| ", " & "),
    "xor becomes or": (r" \^ ", " | "),
    "inverter is lost": (r"= ~ ", "= "),
    "comparison is inverted": (r" == ", " != "),
    "multiplexer is swapped": (r"= (\S+ ?) \? ", r"= !\1 ? "),
    "constant is off by one": (r"( (?:==|\+|-) \d+'h\w*)(\w)(?=;)", _flip_low_bit),
    "ROM bit is flipped": (r"(\] = \d+'h\w*)(\w)(?=;)", _flip_low_bit),
    "reset is lost": (r"if \(rst\)", "if (1'b0)"),
    "condition is stuck true": (r"if \((?!rst|\\\$auto)[^()]+\)", "if (1'b1)"),
    "ready is stuck high": (r"(assign \S*ready\S* +=) .*;", r"\1 1'b1;"),
}


class Mutant(NamedTuple):
    kind: str
    line: int
    verilog: str


def mutants(verilog, each, seed=0):
    """Up to `each` faults of every kind, at seeded random places that drive something."""
    rng, lines = np.random.default_rng(seed), verilog.splitlines()
    for kind, (pattern, replacement) in KINDS.items():
        places = [n for n, line in enumerate(lines) if _is_live(lines, n, pattern, line)]
        for n in rng.permutation(places)[:each].tolist():
            changed = re.sub(pattern, replacement, lines[n], count=1)
            yield Mutant(kind, n + 1, "\n".join([*lines[:n], changed, *lines[n + 1 :]]) + "\n")


def _is_live(lines, number, pattern, line):
    """Whether the line matches, and is not one of Amaranth's aliases that nothing reads."""
    if line.startswith("//") or not re.search(pattern, line):
        return False
    wire = re.match(r"  assign (\S+) ", line)
    if wire is None:
        return True
    start = max(n for n in range(number) if lines[n].startswith("module "))
    module = "\n".join(lines[start : lines.index("endmodule", number)])
    # Beside its declaration and this line, a port or a wire that is read stands once more.
    return len(re.findall(rf"(?<![\w$\\]){re.escape(wire[1])}(?![\w$])", module)) > 2
