"""What the figures show, read from their axes. The paper's are drawn from its committed data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from flexagg.report import style
from flexagg.report.figures import load_figure
from flexagg.report.paper.figures import FIGURES
from tests.helpers import ROOT


def data(name):
    return pd.read_csv(ROOT / f"results/paper/{name}.csv")


def panels(figure):
    """Return the axes by the first word of their titles."""
    return {axes.get_title("left").partition(":")[0]: axes for axes in figure.axes}


def ticks(axes):
    return dict(zip(axes.get_xticks(), (t.get_text() for t in axes.get_xticklabels()), strict=True))


@pytest.mark.parametrize(
    ("begin_h", "end_h", "expected"),
    [
        (22.75, 25.25, {23: "23:00", 24: "00:00 +1", 25: "01:00 +1"}),
        (0, 48, {0: "00:00", 24: "00:00 +1", 48: "00:00 +2"}),
    ],
)
def test_hours_past_midnight_are_clock_times(begin_h, end_h, expected):
    axes = Figure().subplots()
    style.clock_axis(axes, begin_h, end_h, most_steps=3)
    assert ticks(axes) == expected


def test_an_evaluations_load_has_clock_times():
    figure = load_figure(data("fig5c_load").set_index("time_h"), "")
    assert ticks(figure.axes[1])[30] == "06:00 +1"


def test_all_processing_times_share_one_logarithmic_axis():
    [axes] = FIGURES["fig5a_processing_time"].draw(data("fig5a_processing_time"), "").axes
    assert axes.get_yscale() == "log"
    assert [line.get_label() for line in axes.lines] == ["SA", "SAG", "LP", "DP", "DTF"]


def test_each_of_the_papers_means_is_drawn_in_its_strategys_panel():
    drawn = panels(FIGURES["fig4c_participation"].draw(data("fig4c_participation"), ""))
    for name, papers in (("DP", 94.2), ("DTF", 94.4)):
        assert list(drawn[name].lines[1].get_ydata()) == [papers, papers]
        assert any(f"Paper: {papers}%" in text.get_text() for text in drawn[name].texts)
    assert drawn["DP"].get_ylim() == drawn["DTF"].get_ylim()


def test_each_load_has_a_panel_on_the_same_scale():
    loads = data("fig5c_load")
    drawn = panels(FIGURES["fig5c_load"].draw(loads, ""))
    for name in ("sa", "sag", "lp", "dp", "dtf", "optimal"):
        axes = drawn[style.label(name)]
        plug_in, strategy = (patch.get_data().values for patch in axes.patches)
        np.testing.assert_array_equal([plug_in, strategy], loads[["plug_in_mw", f"{name}_mw"]].T)
        assert axes.get_ylim() == drawn["Optimal"].get_ylim()
    assert ticks(drawn["Optimal"])[28] == "04:00 +1"


@pytest.mark.parametrize(
    ("blank", "in_bars", "words"),
    [
        ({}, "backtest_pct", "The backtest uses the actual prices"),
        ({"backtest_pct": np.nan}, "average_day_pct", "No backtest was run"),
    ],
)
def test_the_bars_are_the_backtests_if_there_is_one(blank, in_bars, words):
    shares = data("beyond").assign(**blank)
    figure = FIGURES["beyond"].draw(shares, "")
    assert [bar.get_width() for bar in figure.axes[0].patches] == shares[in_bars].tolist()
    assert figure.get_supxlabel().startswith(words)
