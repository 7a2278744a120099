"""Self-contained HTML. All text that goes into a page is escaped."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from qsfa_pl._files import StrPath, atomic_write

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
p, li, figcaption { max-width: 48rem }
img { max-width: 100% }
figure { margin: 1.5rem 0 }
figcaption { color: #555 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #ddd; text-align: left;
         vertical-align: top; white-space: pre-line }
"""


def blank(width: float, height: float) -> Figure:
    """A figure that pyplot does not know, so that no window opens and nothing is left behind."""
    return Figure((width, height), dpi=110, layout="constrained")


def png(figure: Figure) -> bytes:
    """The figure as a PNG file."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", metadata={"Software": None})
    return stream.getvalue()


class Page:
    """A page under a title, to which parts are added from top to bottom."""

    def __init__(self, title: str) -> None:
        self._lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"{_element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
            _element("h1", title),
        ]

    def text(self, text: str, tag: str = "p") -> None:
        """Add a paragraph or a heading."""
        self._lines.append(_element(tag, text))

    def picture(self, figure: Figure, caption: str) -> bytes:
        """Add a figure above its caption, and give its PNG file."""
        with warnings.catch_warnings():
            # The browser has the fonts that Matplotlib lacks, and tables give every label in full.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            image = png(figure)
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        tag = f'<img src="{source}" alt="{escape(caption)}">'
        self._lines.append(f"<figure>{tag}{_element('figcaption', caption)}</figure>")
        return image

    def table(self, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> None:
        """Add rows whose first cell names them."""
        lines = ["".join(_element("th", name) for name in header)] if header else []
        for name, *cells in rows:
            lines.append(_element("th", name) + "".join(_element("td", cell) for cell in cells))
        body = "\n".join(f"<tr>{line}</tr>" for line in lines)
        self._lines.append(f'<div class="scroll"><table>\n{body}\n</table></div>')

    def write(self, path: StrPath) -> None:
        """Write the page as one file."""
        with atomic_write(path) as stream:
            stream.write("\n".join([*self._lines, "</body>\n</html>\n"]).encode(errors="replace"))


def _element(tag: str, text: Any) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"
