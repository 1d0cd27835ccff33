"""Give all figures one style, and each strategy the same colour and marker in all of them."""

import contextlib
import io
import math
import re
import textwrap
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.dates import DAILY, AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from flexagg.report.tables import clock_time

GREY = "#777777"
TEXT_WIDTH_IN = 6.8
_CAPTION_LINE_CHARS = 125
_CLOCK_STEPS_H = (1, 2, 3, 4, 6, 12, 24)
"""These distances between ticks divide a day, so every midnight gets a tick."""

# Each strategy has a label, a colour, a marker and a line style.
# The colours are from Paul Tol's muted scheme, which stays distinct for colour-blind readers.
_STRATEGY_STYLES = {
    "plug_in": ("Plug-in", GREY, "x", "-"),
    "optimal": ("Optimal", "#000000", "*", (0, (1, 1.2))),
    "sa": ("SA", "#DDCC77", "v", "--"),
    "sag": ("SAG", "#88CCEE", "^", "--"),
    "lp": ("LP", "#332288", "s", "-"),
    "dp": ("DP", "#CC6677", "o", "-"),
    "dtf": ("DTF", "#117733", "D", "-"),
    "timer": ("Timer", "#999933", "<", "--"),
    "forecast": ("Forecast", "#44AA99", ">", "--"),
    "spot": ("Spot", "#EE7733", "X", "--"),
    "fit": ("Fit", "#AA4499", "h", "-"),
    "group": ("Group", "#882255", "p", "-"),
    "max_energy": ("Max energy", "#C49A00", "d", "-"),
}
_CUSTOM_STRATEGY_COLOURS = ("#EE7733", "#0077BB", "#CC3311", "#EE3377")
_UNDATED_METADATA = {
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Date", "Creator", "Type", "Format")),
}
_RC_PARAMS: dict[Any, Any] = {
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
    "pdf.fonttype": 42,  # This embeds TrueType fonts.
    "svg.hashsalt": "flexagg",  # The same figure then has the same ids.
    "text.parse_math": False,  # A $ in a user's file name must not start a formula.
}


def label(name: str) -> str:
    """Return the strategy's name as legends and tables show it.

    >>> label("dp+timer"), label("mine")
    ('DP, timer remainder', 'mine')
    """
    strategy, _, remainder = name.partition("+")
    if remainder:
        return f"{label(strategy)}, {remainder} remainder"
    return _STRATEGY_STYLES[name][0] if name in _STRATEGY_STYLES else name


def colour(name: str) -> str:
    """Return the strategy's colour. A plugin's colour is derived from its name."""
    name = name.partition("+")[0]
    if name in _STRATEGY_STYLES:
        return _STRATEGY_STYLES[name][1]
    return _CUSTOM_STRATEGY_COLOURS[zlib.crc32(name.encode()) % len(_CUSTOM_STRATEGY_COLOURS)]


def line(name: str, *, marked: bool = False) -> dict[str, Any]:
    """Return the keyword arguments with which `Axes.plot` draws this strategy's line."""
    marker, dashes = _STRATEGY_STYLES[name][2:] if name in _STRATEGY_STYLES else ("P", "-.")
    look = {"label": label(name), "color": colour(name), "linestyle": dashes}
    return {**look, "marker": marker} if marked else look


def date_axis(axes: Axes) -> None:
    """Label the horizontal axis with the first days of periods."""
    locator = AutoDateLocator(minticks=2)  # type: ignore[no-untyped-call]
    # With other steps in days, a month's last label overlaps the next month's first.
    locator.intervald[DAILY] = [1, 7, 14]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_xlabel("First day of the period (date)")


def clock_axis(axes: Axes, begin_h: float, end_h: float, most_steps: int = 8) -> None:
    """Show this range of hours after a midnight as clock times, such as "01:00 +1" for hour 25.

    The ticks are at whole hours, and divide the range into at most `most_steps` steps.
    """
    step_h = next((h for h in _CLOCK_STEPS_H if end_h - begin_h <= h * most_steps), 24)
    ticks_h = range(step_h * math.ceil(begin_h / step_h), math.floor(end_h) + 1, step_h)
    axes.set_xticks(ticks_h, list(map(clock_time, ticks_h)))
    next_day = " (+1 is the next day)" if any(h >= 24 for h in ticks_h) else ""
    axes.set(xlim=(begin_h, end_h), xlabel=f"Clock time{next_day}")


class _NotebookFigure(Figure):
    """A figure that a notebook can display without pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self)


@contextlib.contextmanager
def drawing(
    caption: str = "", height_in: float = 3.8, width_in: float = TEXT_WIDTH_IN
) -> Iterator[Figure]:
    """Yield a figure, by default as wide as a page's text, with the caption at its foot.

    Draw inside the `with` block, where the shared style applies.
    """
    with mpl.rc_context(_RC_PARAMS):
        figure = _NotebookFigure(figsize=(width_in, height_in), layout="constrained")
        if caption:
            figure.supxlabel(
                textwrap.fill(caption, _CAPTION_LINE_CHARS),
                x=0.01,
                ha="left",
                fontsize=7,
                color="#555555",
            )
        yield figure


def rendered(figure: Figure, kind: str = "png", bare: bool = False) -> bytes:
    """Return the figure as PNG, PDF or SVG, undated so that the same figure gives the same bytes.

    A `bare` figure is for a document that gives it a caption: it has no title and no footer.
    """
    buffer = io.BytesIO()
    with mpl.rc_context(_RC_PARAMS), warnings.catch_warnings(), contextlib.ExitStack() as undo:
        if bare:
            _hide_titles(figure, undo)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=200, metadata=_UNDATED_METADATA.get(kind))
    return buffer.getvalue()


def _hide_titles(figure: Figure, undo: contextlib.ExitStack) -> None:
    """Take the title and the footer off the figure, until `undo` closes.

    A panel's title that starts with a letter, as in "(a) ...", shrinks to that letter. Other
    titles stay if several panels have one, since they tell the panels apart.
    """
    for text in figure.texts:
        if text.get_text() in (figure.get_suptitle(), figure.get_supxlabel()):
            undo.callback(text.set, visible=text.get_visible(), in_layout=text.get_in_layout())
            text.set(visible=False, in_layout=False)
    titled = [(axes, title) for axes in figure.axes if (title := axes.get_title("left"))]
    for axes, title in titled:
        letter = re.match(r"\([a-z]\)", title)
        if letter or len(titled) == 1:
            undo.callback(axes.set_title, title, loc="left")
            axes.set_title(letter[0] if letter else "", loc="left")
