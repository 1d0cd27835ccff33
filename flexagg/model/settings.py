"""Define the base of all settings, and the settings of studies and strategies."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from flexagg.compat.names import keeps_released_names, released_names
from flexagg.model.fleet import MAX_VEHICLES

_CURRENT_NAMES = {"names": "current"}

MAX_SEED, MAX_EUR_MWH = 2**128, 1e6


class Section(BaseModel):
    """Every group of settings derives from this class.

    A setting that was renamed after a release is read by either name, and written by the old one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __hash__(self) -> int:
        """Hash by content, which pydantic cannot do where a setting is a mapping."""
        return hash(self.model_dump_json())

    def changed(self, **changes: Any) -> Self:
        """Return a checked copy with these fields replaced. `None` leaves a field as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.model_validate({**dict(self), **self.with_current_names(given)})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return an unchecked copy, as pydantic does."""
        return super().model_copy(update=self.with_current_names(update or {}), deep=deep)

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """Return the settings as pydantic does. `include` and `exclude` take either name."""
        renamed = released_names(type(self))
        for option in ("include", "exclude"):
            if isinstance(names := options.get(option), set):
                options[option] = {renamed.get(name, name) for name in names}
        return super().model_dump(**options)

    def plain(self) -> dict[str, Any]:
        """Return the settings as a YAML file holds them, under today's names."""
        return self.model_dump(mode="json", context=_CURRENT_NAMES)

    @classmethod
    def with_current_names(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return these settings, each under the name that it has today."""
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
        """Return those of the fields' values that are written out."""
        return values


class StudySettings(Section):
    """These settings choose the fleets on which `flexagg paper` repeats the paper's evaluation."""

    sizes: tuple[Annotated[int, Field(ge=1, le=MAX_VEHICLES)], ...] = Field(
        default=tuple(range(5_000, 40_001, 5_000)), min_length=1, max_length=10
    )
    """Fleets have these sizes. The studies of load, of a year and of absences use the largest."""
    fleets_per_size: int = Field(default=5, ge=1, le=100)
    """This many independent fleets of each size are drawn."""
    seed: int = Field(default=0, ge=0, le=MAX_SEED // 2000)
    """Studies with different seeds share no fleet."""

    @field_validator("sizes")
    @classmethod
    def _sort_sizes(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(sizes)))

    def fleets(self) -> list[tuple[int, int]]:
        """Return each fleet's size and seed, from which `flexagg generate` draws the same fleet."""
        return [
            (size, 1000 * self.seed + 10 * repeat + position)
            for position, size in enumerate(self.sizes, start=1)
            for repeat in range(self.fleets_per_size)
        ]


class SweepSettings(Section):
    """These settings say what `flexagg sweep` varies, and how it scores each fleet."""

    vary: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = {}
    """Each of these settings takes each of its values, in every combination."""
    cases: dict[str, dict[str, Any]] = {}
    """Each case names some settings that change together. It is combined with all of `vary`."""
    algo: tuple[str, ...] = ()
    """These strategies bid for every fleet."""
    seeds: int = Field(default=10, ge=1, le=10_000)
    """Every setting is tried on this many fleets, whose seeds count up from the fleet's."""
    against: str | None = None
    """The others are compared with this strategy, fleet by fleet. `None` stands for the first."""
    date: dt.date | None = None
    """The bids are for the period that starts on this day. `None` stands for the average day."""
    backtest: bool = False
    """Each fleet is scored by a whole backtest instead."""

    @field_validator("algo", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_one_way_to_score(self) -> Self:
        if self.date and self.backtest:
            raise ValueError("a date and a backtest are two ways to score; choose one")
        return self


class DispatchSettings(Section):
    """These settings say how sessions are started when they become known only as they arrive."""

    margin_minutes: float = Field(default=0, ge=0, le=1440)
    """A charge ends this long before the departure, where the stay is long enough for that."""
    following_eur_mwh: float = Field(default=100, ge=0, le=100_000)
    """Dispatch avoids a MWh of imbalance as if it cost this much."""
    replan_every_h: float = Field(default=3, ge=0.25, le=24)
    """All that is still to be drawn is planned again this often."""
    min_gain_eur_mwh: float = Field(default=5, ge=0, le=100_000)
    """A session's plan changes only if that gains this much, since a change is a message."""
    charging: Literal["unbroken", "pausing", "all_unbroken"] = "unbroken"
    """How the vehicles charge whose records do not say. `all_unbroken` overrules the records."""
    min_run_minutes: float = Field(default=15, ge=1, le=1440)
    """A vehicle that starts or resumes charges at least this long, unless that overfills it."""
    max_runs: int = Field(default=5, ge=1, le=100)
    """A vehicle starts or resumes at most this often, since some do not wake after many pauses."""
    reserve_pct: float = Field(default=40, ge=0, le=500)
    """A crowded site puts charging off only while it could serve this much more than it expects.
    A steady fleet gets less."""
    intraday_spread_eur_mwh: float | None = Field(default=None, ge=0, le=10_000)
    """The position can be traded again at spot and this spread. `None` stands for no such trades."""

    @property
    def margin_s(self) -> int:
        return round(60 * self.margin_minutes)

    @property
    def replan_every_s(self) -> int:
        return round(3600 * self.replan_every_h)

    @property
    def min_run_s(self) -> int:
        return round(60 * self.min_run_minutes)


class Reading(Section):
    """A reading says where the heuristics depart from the paper's pseudo-code.

    The reasons are in docs/reproduction.md.
    """

    overshoot_guard: bool = True
    """Skip an alignment that lifts a slice to the slice target plus the deviation, or above."""
    fences_from_whole_fleet: bool = True
    """Compute DP's and DTF's outlier fences once, not from the offers left in each phase."""
    offers_in_file_order: bool = False
    """Try offers in the fleet's order, not by descending time flexibility."""


READINGS = {
    "default": Reading(),
    "printed": Reading(overshoot_guard=False, fences_from_whole_fleet=False),
}


@keeps_released_names
class StrategySettings(Section):
    """These settings are the bidder's own choices, as opposed to the market's rules."""

    price_limit_eur_mwh: float | None = Field(default=None, ge=-MAX_EUR_MWH, le=MAX_EUR_MWH)
    """An order pays at most this price on average. `None` stands for the market's price cap."""
    remainder: Literal["plug_in", "timer", "forecast"] | None = None
    """The vehicles that a strategy leaves out of its orders charge like this baseline's.

    `None` leaves them to the strategy: the paper's start them at plug-in, and `fit` and `group`
    at their best expected time.
    """
    reading: Reading = Reading()
    """The heuristics LP, DP and DTF follow this reading of the paper's pseudo-code."""
    futile_phases_per_length: int = Field(default=1, ge=1, le=10**9)
    """Offers of one length stop starting phases once this many of their phases were futile.

    A phase is one pass of the paper's Algorithm 1, which grows an aggregate from one offer. It
    is futile if the aggregate has too little energy to be kept as an order.
    """
    max_phases: int | None = Field(default=None, ge=1, le=10**9)
    """This caps the total number of phases. The rule above ends the loop even without a cap."""
    history_days: int = Field(default=180, ge=2, le=3660)
    """The price-aware strategies look back this many days."""
    half_life_days: float = Field(default=20, ge=1, le=1e9)
    """A past period's weight halves in this time."""
    like_day_weight: float = Field(default=8, ge=1e-9, le=1e9)
    """A past period weighs this many times more if it has the same pattern of weekend days."""
    like_evenings: bool = True
    """Give more weight to past periods whose first evening had prices like this period's.

    This applies only to the second of a period's two auctions, when those prices are known.
    """

    @field_validator("reading", mode="before")
    @classmethod
    def _reading_by_name(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in READINGS:
            raise ValueError(f"must be one of {', '.join(READINGS)}, or a section of switches")
        return READINGS[given] if isinstance(given, str) else given
