"""Settings of the fleet and of the strategies. They are frozen, and refuse unknown keys."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from flexagg.model.fleet import MAX_VEHICLES, PERIOD_H
from flexagg.released import keeps_released_names, released_names


class Section(BaseModel):
    """The base of all settings. A renamed setting is read by either name, and written by the old."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def changed(self, **changes: Any) -> Self:
        """Return a checked copy with these fields replaced. `None` leaves a field as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.model_validate({**dict(self), **self.with_current_names(given)})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return an unchecked copy, as pydantic does."""
        return super().model_copy(update=self.with_current_names(update or {}), deep=deep)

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
    def _write_released_names(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        released = {current: name for name, current in released_names(type(self)).items()}
        return {released.get(key, key): value for key, value in serialize(self).items()}


class _Bounded(Section):
    min: float
    max: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max; for one value, write the number alone")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return self.min, self.max


class Uniform(_Bounded):
    """Equally likely between `min` and `max`."""

    distribution: Literal["uniform"] = "uniform"


class TruncatedGaussian(_Bounded):
    """A Gaussian of this `mean` and `sd`, given that the value lies between `min` and `max`."""

    distribution: Literal["truncated_gaussian"] = "truncated_gaussian"
    mean: float
    sd: float = Field(gt=0)

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if max(self.min - self.mean, self.mean - self.max) > 30 * self.sd:
            raise ValueError("min and max lie over 30 sd from the mean; move the mean or widen sd")
        return self


class Choice(Section):
    """One of `values`: equally likely, or in proportion to `weights`."""

    distribution: Literal["choice"] = "choice"
    values: tuple[float, ...] = Field(min_length=1)
    weights: tuple[Annotated[float, Field(gt=0)], ...] | None = None

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError("give one weight for each value")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return min(self.values), max(self.values)


Distribution = Annotated[Uniform | TruncatedGaussian | Choice, Field(discriminator="distribution")]

_ALLOWED_RANGE = {
    "battery_kwh": (0.001, 1e5),
    "arrival_h": (0, PERIOD_H),
    "departure_h": (0, PERIOD_H),
    "initial_charge_pct": (0, 100),
    "target_charge_pct": (0, 100),
    "power_kw": (0.001, 1e5),
    "efficiency": (0.01, 1),
}


class FleetSettings(Section):
    """How to draw a fleet. The defaults are the paper's Table 1; a number stands for itself."""

    size: int = Field(default=40_000, ge=0, le=MAX_VEHICLES)
    """Number of vehicles."""
    seed: int = Field(default=0, ge=0)
    """The same seed and settings give the same fleet."""
    battery_kwh: Distribution = Uniform(min=16, max=30)
    """Battery capacity."""
    arrival_h: Distribution = TruncatedGaussian(mean=19, sd=2, min=16, max=25)
    """Plug-in time, in hours after the first midnight."""
    departure_h: Distribution = TruncatedGaussian(mean=31, sd=2, min=29, max=36)
    """Plug-out time: 31 is 07:00 on the next morning."""
    initial_charge_pct: Distribution = TruncatedGaussian(mean=75, sd=25, min=20, max=85)
    """State of charge on arrival."""
    target_charge_pct: Distribution = Choice(values=(90,))
    """State of charge wanted. A vehicle that arrives above it needs nothing."""
    power_kw: Distribution = Uniform(min=3.7, max=11)
    """Charging power, as drawn from the grid."""
    efficiency: Distribution = Choice(values=(0.96,))
    """Charger times battery efficiency, in the paper's equation 1."""

    @field_validator(*_ALLOWED_RANGE, mode="before")
    @classmethod
    def _number_as_choice(cls, value: Any) -> Any:
        is_number = isinstance(value, int | float | str)
        return {"distribution": "choice", "values": [value]} if is_number else value

    @field_validator(*_ALLOWED_RANGE)
    @classmethod
    def _in_range(cls, value: Distribution, info: ValidationInfo) -> Distribution:
        lowest, highest = _ALLOWED_RANGE[str(info.field_name)]
        if value.limits[0] < lowest or value.limits[1] > highest:
            raise ValueError(f"every value must lie between {lowest:g} and {highest:g}")
        return value

    @model_validator(mode="after")
    def _can_stay(self) -> Self:
        if self.departure_h.limits[1] <= self.arrival_h.limits[0]:
            raise ValueError("departure_h must follow arrival_h; write 07:00 next morning as 31")
        return self


class StudySettings(Section):
    """The fleets on which `flexagg paper` repeats the paper's evaluation."""

    sizes: tuple[Annotated[int, Field(ge=1, le=MAX_VEHICLES)], ...] = Field(
        default=tuple(range(5_000, 40_001, 5_000)), min_length=1, max_length=10
    )
    """Fleet sizes. The largest also serves for the load, the year and absent vehicles."""
    fleets_per_size: int = Field(default=5, ge=1, le=100)
    """Independent fleets of each size."""
    seed: int = Field(default=0, ge=0)
    """Studies with different seeds share no fleet."""

    @field_validator("sizes")
    @classmethod
    def _ascending(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(sizes)))

    def fleets(self) -> list[tuple[int, int]]:
        """The size and seed of every fleet: `flexagg generate --size --seed` gives the same one."""
        return [
            (size, 1000 * self.seed + 10 * repeat + position)
            for position, size in enumerate(self.sizes, start=1)
            for repeat in range(self.fleets_per_size)
        ]


class Reading(Section):
    """Where the heuristics depart from the paper's pseudo-code. See docs/reproduction.md."""

    overshoot_guard: bool = True
    """Skip an alignment that lifts a slice to the slice target plus the deviation, or above."""
    fences_from_whole_fleet: bool = True
    """Take DP's and DTF's fences once, not anew from what is left in each phase."""
    offers_in_file_order: bool = False
    """Try offers in the fleet's order, not by descending time flexibility."""


READINGS = {
    "default": Reading(),
    "printed": Reading(overshoot_guard=False, fences_from_whole_fleet=False),
}


@keeps_released_names
class StrategySettings(Section):
    """The bidder's own choices, as opposed to the market's rules."""

    price_limit_eur_mwh: float | None = None
    """The most that an order pays on average. `None` is the market's cap."""
    reading: Reading = Reading()
    """The reading of the pseudo-code, for LP, DP and DTF."""
    futile_phases_per_length: int = Field(default=1, ge=1)
    """After this many futile phases from offers of one length, no other such offer starts one."""
    max_phases: int | None = Field(default=None, ge=1)
    """A cap on all phases together. The rule above ends the loop without one."""
    history_days: int = Field(default=180, ge=2, le=3660)
    """How far back the price-aware strategies look."""
    half_life_days: float = Field(default=20, ge=1)
    """A past period's weight halves in this time."""
    like_day_weight: float = Field(default=8, gt=0)
    """Factor on the weight of past periods with the same pattern of weekend days."""
    like_evenings: bool = True
    """The second of two auctions knows the evening's prices: weigh periods with like ones more."""

    @field_validator("reading", mode="before")
    @classmethod
    def _reading_by_name(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in READINGS:
            raise ValueError(f"must be one of {', '.join(READINGS)}, or a section of switches")
        return READINGS[given] if isinstance(given, str) else given
