"""One look for every figure, and one colour and marker for each strategy."""

import contextlib
import io
import textwrap
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.dates import DAILY, AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

GREY = "#777777"
# The colours are from Paul Tol's muted scheme, which stays distinct for colour-blind readers.
_LOOKS = {
    "plug_in": ("Plug-in", GREY, "x", "-"),
    "optimal": ("Optimal", "#000000", "*", (0, (1, 1.2))),
    "sa": ("SA", "#DDCC77", "v", "--"),
    "sag": ("SAG", "#88CCEE", "^", "--"),
    "lp": ("LP", "#332288", "s", "-"),
    "dp": ("DP", "#CC6677", "o", "-"),
    "dtf": ("DTF", "#117733", "D", "-"),
    "timer": ("Timer", "#999933", "<", "--"),
    "forecast": ("Forecast", "#44AA99", ">", "--"),
    "fit": ("Fit", "#AA4499", "h", "-"),
    "group": ("Group", "#882255", "p", "-"),
}
_OWN_COLOURS = ("#EE7733", "#0077BB", "#CC3311", "#EE3377")
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A $ in a user's file name is a dollar.
}


def label(name: str) -> str:
    return _LOOKS[name][0] if name in _LOOKS else name


def colour(name: str) -> str:
    if name in _LOOKS:
        return _LOOKS[name][1]
    return _OWN_COLOURS[zlib.crc32(name.encode()) % len(_OWN_COLOURS)]


def line(name: str, *, marked: bool = False) -> dict[str, Any]:
    """Keyword arguments that draw this strategy's line."""
    marker, dashes = _LOOKS[name][2:] if name in _LOOKS else ("P", "-.")
    look = {"label": label(name), "color": colour(name), "linestyle": dashes}
    return {**look, "marker": marker} if marked else look


def date_axis(axes: Axes) -> None:
    """Label the horizontal axis with the first days of periods."""
    locator = AutoDateLocator(minticks=2)  # type: ignore[no-untyped-call]
    # Other steps put a month's last tick on the next's first.
    locator.intervald[DAILY] = [1, 7, 14]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_xlabel("First day of the period (date)")


@contextlib.contextmanager
def drawing(caption: str = "", height_in: float = 3.8) -> Iterator[Figure]:
    """A figure to draw on, one text width wide, with a caption at its foot."""
    with mpl.rc_context(_SETTINGS):
        figure = Figure(figsize=(6.8, height_in), layout="constrained")
        if caption:
            figure.supxlabel(
                textwrap.fill(caption, 125), x=0.01, ha="left", fontsize=7, color="#555555"
            )
        yield figure


def rendered(figure: Figure, kind: str = "png") -> bytes:
    """PNG or PDF, without a date, so that the same figure gives the same bytes."""
    buffer = io.BytesIO()
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(
            buffer, format=kind, dpi=200, metadata={"CreationDate": None} if kind == "pdf" else None
        )
    return buffer.getvalue()
