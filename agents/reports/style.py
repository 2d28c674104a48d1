"""What all figures share: colours, fonts and saving. They use no pyplot, so they need no screen and keep no state."""

import contextlib
import io
import itertools
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibol_envs.text import plain

BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#7b8794"
_COLOURS = (
    BLUE,
    RED,
    "#009e73",
    ORANGE,
    "#cc79a7",
    "#56b4e9",
    "#222222",
)  # Okabe and Ito's, for colour blindness.
_STYLE: Any = {
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
    "text.usetex": False,
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Picture(NamedTuple):
    """A figure of a report, with the name of its files."""

    name: str
    figure: Figure


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure. It would show a plain `Figure` only after pyplot has been used."""
        return image_bytes(self, "png")


def new_figure(panels: int, columns: int, width: float, height: float, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure with a grid of panels, and their axes. `height` is that of one row of panels, in inches."""
    rows = -(-panels // columns)
    figure = _Figure((width, height * rows + 0.5), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(short(title, 240), int(width * 11)), fontsize=10.5)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(panels)]


def short(text: Any, limit: int = 44) -> str:
    text = plain(text)
    return text if len(text) <= limit else f"{text[: limit // 2 - 1]}…{text[-(limit // 2) :]}"


def line_styles(names: Iterable[Any]) -> dict[Any, dict[str, Any]]:
    looks = itertools.cycle(itertools.product([("-", "o"), ("--", "s"), (":", "^")], _COLOURS))
    return {name: {"ls": ls, "marker": m, "color": c} for name, ((ls, m), c) in zip(names, looks, strict=False)}


def add_legend(figure: Figure, entries: dict[str, Any], place: str = "outside right center", columns: int = 1) -> None:
    legend = figure.legend(list(entries.values()), ["x"] * len(entries), loc=place, ncols=columns)  # type: ignore[call-overload]
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(short(label))  # Set afterwards, because a label that starts with "_" would be left out.


def image_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, dpi=130, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()
