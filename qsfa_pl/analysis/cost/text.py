"""Counts as a reader wants them."""

from collections.abc import Iterable, Sequence


def number_text(value: float) -> str:
    """A count to two or three digits."""
    if value >= 1e6:
        return f"{value:.1e}".replace("e+0", "e").replace("e+", "e")
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(rows: Iterable[Sequence[str | float]], *widths: int) -> list[str]:
    """The lines of a table with a name on the left of each row, and its numbers on the right."""
    lines = []
    for name, *cells in rows:
        texts = (cell if isinstance(cell, str) else number_text(cell) for cell in cells)
        line = f"{name:<{widths[0]}}" + "".join(map(str.rjust, texts, widths[1:]))
        lines.append(line.rstrip())
    return lines
