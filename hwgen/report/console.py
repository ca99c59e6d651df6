"""Lines and tables on standard output. Whatever they are given is plain text, never markup."""

import shlex
import sys
from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.style import Style

from hwgen.report.text import printable


def line(text: object = "", style: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    plain = printable(text).encode(encoding, "replace").decode(encoding)
    if style and (console := Console()).color_system and not console.no_color:
        plain = Style.parse(style).render(plain)
    # Not rich's own print, which answers a closed pipe by ending the program with status 1.
    print(plain)


def table(rows: Iterable[Sequence[object]], aligns: str, *, header: bool = False) -> None:
    """`aligns` has `<` or `>` for each column. Nothing is cut or wrapped, so grep finds it all."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        spaces = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = (
            cell + space if align == "<" else space + cell
            for cell, space, align in zip(row, spaces, aligns, strict=True)
        )
        line(f"  {'  '.join(padded)}".rstrip(), "bold" if header and number == 0 else "")


def facts(rows: Iterable[tuple[str, object]]) -> None:
    """Titles and values; a row whose value is None is left out."""
    table([row for row in rows if row[1] is not None], "<<")


def command(*words: object) -> str:
    """As it can be pasted into a shell."""
    return shlex.join(["hwgen", *map(str, words)])
