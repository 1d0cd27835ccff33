"""The saving against the sessions that are short, for each way of not knowing the driver.

Run from the checkout: python -m benchmarks.drivers PRICES RECORDS
PRICES is a folder of dk-YEAR.csv files, and RECORDS one of the public charging records. It rewrites
results/drivers.md's tables, drivers.csv and drivers.png, and takes a quarter of an hour on two cores.
"""

import datetime as dt
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from benchmarks.docs import ROOT, publish
from benchmarks.replay_cases import ACN, NORWAY_RECORDED, Case, jpl, norway
from benchmarks.savings import FOLDER
from flexagg.cli.output import progress
from flexagg.formats.atomic import write_files
from flexagg.formats.writing import frame_bytes
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import DAY_S, HOUR_S, from_clock, to_clock
from flexagg.report import style
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.workers import Workers

NORWAY, NORWAY_SLOW, NORWAY_LATER, JPL = "Norway", "Norway at 3.7 kW", "Norway in 2020", "JPL"
KNOWN, LEARNED, STATED, READY_BY, TIMER = "known", "learned", "stated", "ready by", "timer"
DEFAULT_COST = DispatchSettings().shortfall_cost_eur_mwh
HOLD_FROM_H = {NORWAY: 17, JPL: 6}
"""A timer holds charging from this hour, at which the fleet's dear hours begin, until its own."""
TIMER_WEEKS = 6
PAGE = "results/drivers.md"


@dataclass(frozen=True)
class Run:
    """One replay of `group` with pausing and lots of 1 kW, in DK1."""

    records: str
    belief: str
    setting: float = 0
    """The shortfall cost in EUR/MWh, the margin in minutes, or the hour of the ready-by time or timer."""
    year: int = 2024

    def row(self, prices: Path, folder: Path) -> dict[str, Any]:
        settings: dict[str, dict[str, Any]] = {
            LEARNED: {"drivers": "learned", "shortfall_cost_eur_mwh": self.setting},
            STATED: {"margin_minutes": self.setting},
            READY_BY: {"ready_by": f"{self.setting:02.0f}:00"},
        }
        case = Case(
            ACN if self.records == JPL else NORWAY_RECORDED, self.year, "DK1", "group", lot_kw=1
        )
        loop = case.loop(
            self.sessions(folder),
            replace(case.price_files(prices).market_data(), balancing=None),
            (dt.date(self.year, 7 if self.records == JPL else 2, 1), case.last_day),
            np.inf,
            charging="pausing",
            **settings.get(self.belief, {"drivers": "known"}),
        )
        accounts = {"group": self.timer(loop)} if self.belief == TIMER else loop.traded_accounts()
        summary = settle_accounts(loop.scored, accounts).summary()
        totals = summary.to_dict("index")["group"]
        figures = ("short_sessions_pct", "share_of_optimal_pct", "share_low_pct", "share_high_pct")
        return {
            **asdict(self),
            **{
                name: totals[name]
                for name in (*figures, "imbalance_pct", "saving_eur_per_vehicle_year")
            },
            "undelivered_pct": 100 * (1 - totals["energy_kwh"] / summary["energy_kwh"]["plug_in"]),
            "sessions": len(loop.scored.sessions),
        }

    def sessions(self, folder: Path) -> Sessions:
        """Return the records, moved by whole weeks onto the year of the prices."""
        records = jpl(folder) if self.records == JPL else norway(folder)
        if self.records == NORWAY_SLOW:
            proven_kw = records.energy_kwh * HOUR_S / (records.departure_utc - records.arrival_utc)
            records = replace(records, power_kw=np.maximum(proven_kw, 3.7))
        if self.belief == READY_BY:
            records = records.without_statements()
        recorded_year = 2020 if self.records == NORWAY_LATER else 2019
        days = 7 * round((dt.date(self.year, 2, 1) - dt.date(recorded_year, 2, 1)).days / 7)
        return records.moved_by(days).with_origin(f"moved {days} days")

    def timer(self, loop: ReplayLoop) -> Account:
        """Return the account of chargers that hold charging once, and buy their mean of earlier weeks."""
        scored, records = loop.scored, loop.forecaster.records.sessions
        grid, week = scored.grid, 7 * DAY_S // scored.grid.slot_s
        longer = grid.extended_back_to(grid.start_utc - TIMER_WEEKS * 7 * DAY_S)
        load_kw = self.timer_runs(records).load_kw(longer)
        bought_kw = np.mean([load_kw[n * week :][: grid.slots] for n in range(TIMER_WEEKS)], axis=0)
        bought_kw[scored.slots_of(scored.last_day).stop + 12 * HOUR_S // grid.slot_s :] = 0
        schedules = [self.timer_runs(scored.arrivals.of_day(day)) for day in scored.days]
        return Account(
            bought_kw.round(), 0 * bought_kw, schedules, "pausing", drivers_are_known=False
        )

    def timer_runs(self, sessions: Sessions) -> Schedule:
        (arrival_utc, departure_utc), end_s = sessions.plugged_in_utc(), self.setting * HOUR_S
        days = (to_clock(arrival_utc, sessions.timezone) - end_s) // DAY_S + 1
        end_utc = from_clock(days * DAY_S + end_s, sessions.timezone).astype(np.int64)
        start_utc = end_utc - round((self.setting - HOLD_FROM_H[self.records]) % 24 * HOUR_S)
        stays = Schedule(np.arange(len(sessions)), arrival_utc, departure_utc, sessions.power_kw)
        plans = Schedule.joined(
            [stays.between(0, start_utc), stays.between(end_utc, departure_utc)]
        )
        return plans.up_to(sessions.energy_kwh)


def runs() -> list[Run]:
    """Return the tuned curves on the prices of 2024, and then the cases that were not tuned on."""
    curves: dict[tuple[str, str], tuple[float, ...]] = {
        (NORWAY, LEARNED): (50, 85, 130, 180, DEFAULT_COST, 450),
        (NORWAY_SLOW, LEARNED): (105, DEFAULT_COST),
        (NORWAY, READY_BY): (0, 3, 5, 7),
        (NORWAY, TIMER): (19, 21, 23, 1),
        (JPL, LEARNED): (50, 120, DEFAULT_COST, 450, 1000),
        (JPL, STATED): (0, 60, 120, 180, 300),
        (JPL, READY_BY): (11, 13, 15, 17),
        (JPL, TIMER): (9, 10, 11, 12),
    }
    tuned = [Run(records, KNOWN) for records in (NORWAY, NORWAY_SLOW, JPL)]
    tuned += [Run(*key, setting) for key, settings in curves.items() for setting in settings]
    others = [(records, year) for records in (NORWAY, JPL) for year in (2023, 2025)]
    return tuned + [
        Run(records, belief, setting, year)
        for records, year in [*others, (NORWAY_LATER, 2024)]
        for belief, setting in ((KNOWN, 0), (LEARNED, DEFAULT_COST))
    ]


def label(belief: str, setting: float) -> str:
    return {
        KNOWN: "known",
        LEARNED: f"learned, {setting:,.0f} EUR/MWh",
        STATED: f"stated, {setting:.0f} min early",
        READY_BY: f"ready by {setting:02.0f}:00",
        TIMER: f"timer until {setting:02.0f}:00",
    }[belief]


def figure_png(table: pd.DataFrame) -> bytes:
    caption = (
        "group with pausing and lots of 1 kW, on DK1's prices of 2024. The share is of the pausing optimum "
        "with everything known. A session is short if it gets over 2 kWh less than at plug-in."
    )
    names = {
        KNOWN: "Known",
        LEARNED: "Learned, by shortfall cost",
        STATED: "Stated, by margin",
        READY_BY: "Ready by, with the true need",
        TIMER: "Timer, by hour",
    }
    with style.drawing(caption) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, records in zip(panels, (NORWAY, JPL), strict=True):
            rows = table[(table["records"] == records) & (table["year"] == 2024)]
            for number, (belief, name) in enumerate(names.items()):
                curve = rows[rows["belief"] == belief]
                points = curve["short_sessions_pct"], curve["share_of_optimal_pct"]
                shown = name if records == JPL else None
                axes.plot(
                    *points, marker="*osD^"[number], color=f"C{number}", label=shown, clip_on=False
                )
            axes.set(title={NORWAY: "Norwegian homes", JPL: "JPL's workplace"}[records])
            axes.set(xlabel="Sessions short (%)", xlim=(0, None))
        panels[0].set_ylabel("Share of the optimal saving (%)")
        figure.legend(loc="outside upper center", ncols=3)
    return style.rendered(figure)


@click.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def main(prices: Path, records: Path) -> None:
    tasks = [partial(run.row, prices, records) for run in runs()]
    table = pd.DataFrame(Workers(-1, progress).run("Replays", tasks))
    results = ROOT / "results"
    write_files(
        {results / "drivers.csv": frame_bytes(table, 2), results / "drivers.png": figure_png(table)}
    )
    table["belief"] = list(map(label, table["belief"], table["setting"]))
    is_tuned = (table["year"] == 2024) & (table["records"] != NORWAY_LATER)
    shown = table.drop(columns=["setting", "sessions"]).rename(
        columns={
            "short_sessions_pct": "short_pct",
            "share_of_optimal_pct": "share_pct",
            "share_low_pct": "low_pct",
            "share_high_pct": "high_pct",
            "saving_eur_per_vehicle_year": "a_car_and_year_eur",
        }
    )
    tuned = (
        shown[is_tuned].drop(columns="year").sort_values("records", ascending=False, kind="stable")
    )
    publish(PAGE, "tuned", tuned.set_index("records"))
    publish(PAGE, "not tuned", shown[~is_tuned].astype({"year": str}).set_index("records"))


if __name__ == "__main__":
    main()
