"""The base class of all settings, and those of strategies, chargers, dispatch, limits, studies and sweeps."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from flexagg.compat.names import keeps_released_names, released_names
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.fleet import MAX_VEHICLES
from flexagg.model.sessions import DC, supply_phases
from flexagg.model.sites import read_limit

MAX_SEED, MAX_EUR_MWH = 2**128, 1e6
MIN_AMPERES = 6
"""A charger cannot signal less on a phase, and stops instead (IEC 61851)."""
_CURRENT_NAMES = {"names": "current"}
"""The serialisation context that makes a `Section` write current instead of released names."""


class Section(BaseModel):
    """The base class of every group of settings: immutable, validated, and closed to unknown keys.

    A setting that was renamed after a release is accepted under both names. It is written under the
    released name, so that the keys of outputs stay the same.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __hash__(self) -> int:
        """Hash by content, which pydantic cannot do where a setting is a mapping."""
        return hash(self.model_dump_json())

    def changed(self, **changes: Any) -> Self:
        """Return a validated copy with some settings replaced.

        Parameters
        ----------
        **changes
            New values by name. A value of `None` leaves that setting unchanged.

        Returns
        -------
        Section
            A new object of the same class.
        """
        given = {key: value for key, value in changes.items() if value is not None}
        return self.model_validate({**dict(self), **self.with_current_names(given)})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return an unvalidated copy, as pydantic does. `update` accepts released names too."""
        return super().model_copy(update=self.with_current_names(update or {}), deep=deep)

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """Return a dict, as pydantic does. `include` and `exclude` accept released names too."""
        renamed = released_names(type(self))
        for option in ("include", "exclude"):
            if isinstance(names := options.get(option), set):
                options[option] = {renamed.get(name, name) for name in names}
        return super().model_dump(**options)

    def plain(self) -> dict[str, Any]:
        """Return the settings as JSON-compatible values under their current names."""
        return self.model_dump(mode="json", context=_CURRENT_NAMES)

    @classmethod
    def with_current_names(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the given settings with each released name replaced by the current one."""
        renamed = released_names(cls)
        for released, current in renamed.items():
            if released in given and current in given:
                raise ValueError(f"{released} and {current} are one setting; give only one")
        return {renamed.get(key, key): value for key, value in given.items()}

    @model_validator(mode="before")
    @classmethod
    def _read_released_names(cls, given: Any) -> Any:
        return cls.with_current_names(given) if isinstance(given, Mapping) else given

    @model_serializer(mode="wrap")
    def _write_released_names(
        self, serialize: SerializerFunctionWrapHandler, info: SerializationInfo
    ) -> dict[str, Any]:
        values = self._written(serialize(self))
        if info.context == _CURRENT_NAMES:
            return values
        released = {current: name for name, current in released_names(type(self)).items()}
        return {released.get(key, key): value for key, value in values.items()}

    def _written(self, values: dict[str, Any]) -> dict[str, Any]:
        """Return the values to serialise. A subclass can override this to omit some."""
        return values


class Reading(Section):
    """An interpretation of the paper's pseudo-code for the heuristics LP, DP and DTF.

    The defaults match more of the paper's results than the literal reading does.
    docs/reproduction.md gives the evidence.

    Parameters
    ----------
    overshoot_guard : bool, default True
        Skip an alignment that raises a slice to the slice target plus the deviation, or above.
    fences_from_whole_fleet : bool, default True
        Compute the outlier fences of DP and DTF once, instead of from the offers left in each
        phase.
    offers_in_file_order : bool, default False
        Try the offers in the fleet's order instead of by descending time flexibility.
    """

    overshoot_guard: bool = True
    fences_from_whole_fleet: bool = True
    offers_in_file_order: bool = False


READINGS = {
    "default": Reading(),
    "printed": Reading(overshoot_guard=False, fences_from_whole_fleet=False),
}
"""The readings that can be chosen by name. "printed" takes the pseudo-code literally."""


@keeps_released_names
class StrategySettings(Section):
    """The bidder's choices, as opposed to the market's rules.

    The defaults that weight past prices were tuned on backtests of DK1 in 2017 and 2024.
    results/backtests.md shows the effect of the weights, and the results in other years.

    Parameters
    ----------
    price_limit_eur_mwh : float, optional
        The highest mean price that an order pays. By default it is the market's cap. [EUR/MWh]
    remainder : {"plug_in", "timer", "forecast"}, optional
        The baseline that schedules the vehicles that are in no order. By default the strategy
        decides: the paper's start them at plug-in, and `fit` and `group` at the time with the
        lowest expected price.
    reading : Reading or {"default", "printed"}
        How LP, DP and DTF interpret the paper's pseudo-code.
    futile_phases_per_length : int, default 1
        After this many futile phases, offers of the same length no longer start a phase. A phase
        is one pass of the paper's Algorithm 1, which grows an aggregate from one offer. It is
        futile if the aggregate has too little energy to be kept as an order.
    max_phases : int, optional
        A cap on the total number of phases. The loop also ends without one.
    history_days : int, default 180
        How far back the price-aware strategies take their scenarios from. [days]
    half_life_days : float, default 20
        The age at which a scenario's weight is halved. [days]
    like_day_weight : float, default 8
        The factor on a scenario's weight if its weekend days fall like those of the coming period.
    like_evenings : bool, default True
        Give more weight to scenarios whose first evening had prices like this period's. It applies
        only to the second of a period's two auctions, when those prices are known.
    """

    price_limit_eur_mwh: float | None = Field(default=None, ge=-MAX_EUR_MWH, le=MAX_EUR_MWH)
    remainder: Literal["plug_in", "timer", "forecast"] | None = None
    reading: Reading = Reading()
    futile_phases_per_length: int = Field(default=1, ge=1, le=10**9)
    max_phases: int | None = Field(default=None, ge=1, le=10**9)
    history_days: int = Field(default=180, ge=2, le=3660)
    half_life_days: float = Field(default=20, ge=1, le=1e9)
    like_day_weight: float = Field(default=8, ge=1e-9, le=1e9)
    like_evenings: bool = True

    @field_validator("reading", mode="before")
    @classmethod
    def _reading_by_name(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in READINGS:
            raise ValueError(f"must be one of {', '.join(READINGS)}, or a section of switches")
        return READINGS[given] if isinstance(given, str) else given


class ChargerSettings(Section):
    """What the chargers can signal, and what they accept in an OCPP profile. Plans keep to it.

    Parameters
    ----------
    ocpp_unit : {"W", "A"}, default "W"
        The unit of the limits: whole watts, or tenths of an ampere on each phase. A DC charger's
        limits are always in watts.
    voltage : float, default 230
        The voltage between a phase and neutral. [V]
    phases : int, optional
        The phases of an AC session that states none. By default it has three above 7.4 kW, else one.
    ocpp_max_periods : int, default 24
        The most periods that a charger takes in a profile.
    ocpp_stack_level : int, default 0
        The stack level of every profile.
    ocpp_profile_id : int, optional
        The first profile id on each charger. Each connector takes two ids. By default the first
        is the stack level plus one.
    """

    ocpp_unit: Literal["W", "A"] = "W"
    voltage: float = Field(default=230, ge=100, le=300)
    phases: int | None = Field(default=None, ge=1, le=3)
    ocpp_max_periods: int = Field(default=24, ge=3, le=1024)
    ocpp_stack_level: int = Field(default=0, ge=0, le=1000)
    ocpp_profile_id: int | None = Field(default=None, ge=1, le=10**9)

    def for_planning(self) -> "ChargerSettings":
        """Return only the settings on which a plan depends."""
        return self.model_copy(update={"ocpp_stack_level": 0, "ocpp_profile_id": None})

    def are_in_amperes(self, phases: Ints) -> Mask:
        """Return a mask of the sessions with these phases whose limits are written in amperes."""
        return np.asarray((phases != DC) & (self.ocpp_unit == "A"))

    def step_kw(self, phases: Ints) -> Floats:
        """Return the smallest difference between two limits, for sessions with these phases."""
        return np.where(self.are_in_amperes(phases), 0.1 * self.voltage * phases / 1000, 0.001)

    def min_kw(self, phases: Ints) -> Floats:
        """Return the lowest limit at which sessions with these phases charge, in whole steps."""
        exact_kw = MIN_AMPERES * self.voltage * supply_phases(phases) / 1000
        step_kw = self.step_kw(phases)
        return np.asarray((np.ceil((exact_kw / step_kw).round(6)) * step_kw).round(9))


class DispatchSettings(Section):
    """How sessions are scheduled when they become known only on arrival.

    The defaults of `following_eur_mwh`, `replan_every_h` and `min_gain_eur_mwh` were tuned on the
    replays of DK1 in 2024 in results/replay/README.md, and that of `reserve_pct` on the cases in
    results/limits.md. Those of `min_run_minutes` and `max_runs` were chosen by judgement: looser
    limits allow cheaper plans, but interrupt the vehicles more often.

    Parameters
    ----------
    margin_minutes : float, default 0
        How long before departure a charge must end, if the stay is long enough. [min]
    following_eur_mwh : float, default 100
        The penalty on imbalance in the scheduler's objective. It is not a real cost: it sets how
        closely the load follows the purchase. [EUR/MWh]
    replan_every_h : float, default 3
        The interval at which all remaining charging is planned again. [h]
    min_gain_eur_mwh : float, default 5
        The least gain for which a plan is changed, since each change is a message to a charger.
        [EUR/MWh]
    charging : {"unbroken", "pausing", "all_unbroken"}, default "unbroken"
        Whether a vehicle may pause if its record does not say. "all_unbroken" forbids pauses even
        where the records allow them.
    min_run_minutes : float, default 15
        The shortest time between a start and the next pause, unless the whole charge is shorter.
        [min]
    max_runs : int, default 5
        The most times that a vehicle starts or resumes. Some do not wake up after many pauses.
    reserve_pct : float, default 40
        A congested site postpones charging only while it could still serve this much more energy
        than it expects. A fleet with a steady demand gets a smaller reserve. [%]
    intraday_spread_eur_mwh : float, optional
        If given, the position may be traded intraday, buying this far above spot and selling this
        far below. [EUR/MWh]
    drivers : {"stated", "learned", "known"}, default "stated"
        What dispatch believes of each departure and need. "stated" trusts the driver's statement.
        "learned" estimates both from past sessions and the statement. "known" is told the truth.
    ready_by : str, optional
        The clock time, as HH:MM, that is trusted as the departure of a driver who states none.
    shortfall_cost_eur_mwh : float, default 220
        What energy that is missing at departure weighs against the price, where a departure or a
        need is learned. It is not a real cost. results/drivers.md has its tuning. [EUR/MWh]
    intraday_lead_minutes : float, default 15
        The time that it takes to make an intraday trade. A contract that closes sooner is not traded.
        [min]
    chargers : ChargerSettings
        What the chargers can signal. A live run keeps these settings until others are given.
    """

    margin_minutes: float = Field(default=0, ge=0, le=1440)
    following_eur_mwh: float = Field(default=100, ge=0, le=100_000)
    replan_every_h: float = Field(default=3, ge=0.25, le=24)
    min_gain_eur_mwh: float = Field(default=5, ge=0, le=100_000)
    charging: Literal["unbroken", "pausing", "all_unbroken"] = "unbroken"
    min_run_minutes: float = Field(default=15, ge=1, le=1440)
    max_runs: int = Field(default=5, ge=1, le=100)
    reserve_pct: float = Field(default=40, ge=0, le=500)
    intraday_spread_eur_mwh: float | None = Field(default=None, ge=0, le=10_000)
    drivers: Literal["stated", "learned", "known"] = "stated"
    ready_by: str | None = None
    shortfall_cost_eur_mwh: float = Field(default=220, ge=0, le=100_000)
    intraday_lead_minutes: float = Field(default=15, ge=0, le=1440)
    chargers: ChargerSettings = ChargerSettings()

    @field_validator("ready_by", mode="before")
    @classmethod
    def _as_clock_time(cls, given: Any) -> str | None:
        if given is None:
            return None
        try:
            return f"{dt.datetime.strptime(str(given).strip(), '%H:%M'):%H:%M}"
        except ValueError:
            raise ValueError('must be a clock time such as "07:00", in quotes in a file') from None

    @property
    def ready_by_s(self) -> int | None:
        """`ready_by` in seconds after midnight."""
        if self.ready_by is None:
            return None
        hours, minutes = map(int, self.ready_by.split(":"))
        return 60 * (60 * hours + minutes)

    @property
    def margin_s(self) -> int:
        """`margin_minutes` in whole seconds."""
        return round(60 * self.margin_minutes)

    @property
    def replan_every_s(self) -> int:
        """`replan_every_h` in whole seconds."""
        return round(3600 * self.replan_every_h)

    @property
    def min_run_s(self) -> int:
        """`min_run_minutes` in whole seconds."""
        return round(60 * self.min_run_minutes)

    @property
    def intraday_lead_s(self) -> int:
        """`intraday_lead_minutes` in whole seconds."""
        return round(60 * self.intraday_lead_minutes)

    @property
    def possible_runs(self) -> int:
        """`max_runs`, or fewer if a profile could not hold that many with a pause before and after each."""
        return min(self.max_runs, (self.chargers.ocpp_max_periods - 1) // 2)


class LimitSettings(Section):
    """The power limits that need no table of sites.

    Each is a number, bands of the site's clock hours such as "17-21=100,21-17=250", or "none". A
    live run keeps its earlier limit where one is not given.

    Parameters
    ----------
    site_limit : float or str, optional
        The limit of each site that has none of its own. Sessions without a site share one. It may
        also be in amperes on each phase, such as "16A". [kW]
    portfolio_limit : float or str, optional
        The limit of all sites together. [kW]
    """

    site_limit: float | str | None = None
    portfolio_limit: float | str | None = None

    @field_validator("site_limit", "portfolio_limit", mode="before")
    @classmethod
    def _number_or_bands(cls, given: Any, info: ValidationInfo) -> float | str | None:
        if given is None:
            return None
        (limit, is_in_amperes), text = read_limit(given), str(given).strip()
        if is_in_amperes and info.field_name == "portfolio_limit":
            raise ValueError("only a site has phases; give this limit in kW")
        if is_in_amperes:
            return text
        return text.lower() if "=" in text or text.lower() == "none" else float(limit[0])


class StudySettings(Section):
    """The fleets on which `run_paper` repeats the paper's evaluation.

    Parameters
    ----------
    sizes : tuple of int, default 5000 to 40000 in steps of 5000
        The fleet sizes. The studies of load, of a year and of absences use the largest.
    fleets_per_size : int, default 5
        The number of independent fleets of each size.
    seed : int, default 0
        The random seed. Studies with different seeds have no fleet in common.
    """

    sizes: tuple[Annotated[int, Field(ge=1, le=MAX_VEHICLES)], ...] = Field(
        default=tuple(range(5_000, 40_001, 5_000)), min_length=1, max_length=10
    )
    fleets_per_size: int = Field(default=5, ge=1, le=100)
    seed: int = Field(default=0, ge=0, le=MAX_SEED // 2000)

    @field_validator("sizes")
    @classmethod
    def _sort_sizes(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(sizes)))

    def fleets(self) -> list[tuple[int, int]]:
        """Return the size and seed of each fleet, with which `generate_fleet` reproduces it."""
        return [
            (size, 1000 * self.seed + 10 * repeat + position)
            for position, size in enumerate(self.sizes, start=1)
            for repeat in range(self.fleets_per_size)
        ]


class SweepSettings(Section):
    """What `sweep` varies, and how it scores each fleet.

    Parameters
    ----------
    vary : dict of str to tuple
        The values to try for each setting. Every combination is run.
    cases : dict of str to dict
        Named sets of settings that change together. Each is combined with all of `vary`.
    algo : tuple of str, or a comma-separated str
        The strategies that bid for every fleet.
    seeds : int, default 10
        The number of fleets per combination. Their seeds count up from the fleet's seed.
    against : str, optional
        The strategy with which the others are compared, fleet by fleet. By default it is the first.
    date : datetime.date, optional
        The first day of the period to bid for. By default the average day's prices are used.
    backtest : bool, default False
        Score each fleet by a whole backtest instead of one period.
    replay : bool, default False
        Score each setting by a replay, on sessions that are drawn for each day.
    first_day, last_day : datetime.date, optional
        The first and the last day of arrivals in a replay or a backtest.
    """

    vary: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = {}
    cases: dict[str, dict[str, Any]] = {}
    algo: tuple[str, ...] = ()
    seeds: int = Field(default=10, ge=1, le=10_000)
    against: str | None = None
    date: dt.date | None = None
    backtest: bool = False
    replay: bool = False
    first_day: dt.date | None = None
    last_day: dt.date | None = None

    @field_validator("algo", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_one_way_to_score(self) -> Self:
        if bool(self.date) + self.backtest + self.replay > 1:
            raise ValueError("a date, a backtest and a replay are three ways to score; choose one")
        return self
