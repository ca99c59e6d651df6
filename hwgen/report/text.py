"""Numbers and names as people read them."""


def printable(text: object) -> str:
    """Names come from users' files, and must not bring escape codes or line breaks along."""
    return "".join(each if each.isprintable() else "?" for each in str(text))


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.0f}"


def rate(value: float) -> str:
    """To three digits, or whole from 100 up."""
    return number(value) if value >= 100 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
