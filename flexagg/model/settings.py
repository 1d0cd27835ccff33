"""Define the settings of fleets and strategies. They are frozen, and refuse unknown keys."""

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

_MAX_SD_FROM_MEAN = 30
"""Much further out, a Gaussian's tail is too small for floats to draw from."""


class Section(BaseModel):
    """Every group of settings derives from this class.

    A setting that was renamed after a release is read by either name, and written by the old one.
    """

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
    def _check_min_below_max(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max; for one value, write the number alone")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """Return the lowest and the highest value that can be drawn."""
        return self.min, self.max


class Uniform(_Bounded):
    """Every value between `min` and `max` is equally likely."""

    distribution: Literal["uniform"] = "uniform"


class TruncatedGaussian(_Bounded):
    """Values follow a Gaussian, restricted to lie between `min` and `max`.

    `mean` and the standard deviation `sd` are those of the Gaussian before it is restricted.
    """

    distribution: Literal["truncated_gaussian"] = "truncated_gaussian"
    mean: float
    sd: float = Field(gt=0)

    @model_validator(mode="after")
    def _check_range_near_mean(self) -> Self:
        if max(self.min - self.mean, self.mean - self.max) > _MAX_SD_FROM_MEAN * self.sd:
            raise ValueError(
                f"min and max lie over {_MAX_SD_FROM_MEAN} sd from the mean; move the mean or widen sd"
            )
        return self


class Choice(Section):
    """One of `values` is drawn, with equal chances or in proportion to `weights`."""

    distribution: Literal["choice"] = "choice"
    values: tuple[float, ...] = Field(min_length=1)
    weights: tuple[Annotated[float, Field(gt=0)], ...] | None = None

    @model_validator(mode="after")
    def _check_one_weight_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError("give one weight for each value")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """Return the lowest and the highest value that can be drawn."""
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
    """These settings say how to draw a fleet. The defaults are the paper's Table 1.

    A plain number in place of a distribution gives every vehicle that value.
    """

    size: int = Field(default=40_000, ge=0, le=MAX_VEHICLES)
    """The fleet has this many vehicles."""
    seed: int = Field(default=0, ge=0)
    """The same seed and settings give the same fleet."""
    battery_kwh: Distribution = Uniform(min=16, max=30)
    """A battery holds this much energy when full."""
    arrival_h: Distribution = TruncatedGaussian(mean=19, sd=2, min=16, max=25)
    """A vehicle plugs in this many hours after the first midnight."""
    departure_h: Distribution = TruncatedGaussian(mean=31, sd=2, min=29, max=36)
    """A vehicle leaves this many hours after the first midnight: 31 is 07:00 the next morning."""
    initial_charge_pct: Distribution = TruncatedGaussian(mean=75, sd=25, min=20, max=85)
    """A vehicle arrives with this state of charge."""
    target_charge_pct: Distribution = Choice(values=(90,))
    """A vehicle charges to this state of charge. One that arrives above it needs nothing."""
    power_kw: Distribution = Uniform(min=3.7, max=11)
    """A vehicle draws this power from the grid while it charges."""
    efficiency: Distribution = Choice(values=(0.96,))
    """This is the charger's efficiency times the battery's, as in the paper's equation 1."""

    @field_validator(*_ALLOWED_RANGE, mode="before")
    @classmethod
    def _number_as_choice(cls, value: Any) -> Any:
        is_number = isinstance(value, int | float | str)
        return {"distribution": "choice", "values": [value]} if is_number else value

    @field_validator(*_ALLOWED_RANGE)
    @classmethod
    def _check_allowed_range(cls, value: Distribution, info: ValidationInfo) -> Distribution:
        lowest, highest = _ALLOWED_RANGE[str(info.field_name)]
        if value.limits[0] < lowest or value.limits[1] > highest:
            raise ValueError(f"every value must lie between {lowest:g} and {highest:g}")
        return value

    @model_validator(mode="after")
    def _check_departure_after_arrival(self) -> Self:
        if self.departure_h.limits[1] <= self.arrival_h.limits[0]:
            raise ValueError("departure_h must follow arrival_h; write 07:00 next morning as 31")
        return self


class StudySettings(Section):
    """These settings choose the fleets on which `flexagg paper` repeats the paper's evaluation."""

    sizes: tuple[Annotated[int, Field(ge=1, le=MAX_VEHICLES)], ...] = Field(
        default=tuple(range(5_000, 40_001, 5_000)), min_length=1, max_length=10
    )
    """Fleets have these sizes. The studies of load, of a year and of absences use the largest."""
    fleets_per_size: int = Field(default=5, ge=1, le=100)
    """This many independent fleets of each size are drawn."""
    seed: int = Field(default=0, ge=0)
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

    price_limit_eur_mwh: float | None = None
    """An order pays at most this price on average. `None` stands for the market's price cap."""
    reading: Reading = Reading()
    """The heuristics LP, DP and DTF follow this reading of the paper's pseudo-code."""
    futile_phases_per_length: int = Field(default=1, ge=1)
    """Offers of one length stop starting phases once this many of their phases were futile.

    A phase is one pass of the paper's Algorithm 1, which grows an aggregate from one offer. It
    is futile if the aggregate has too little energy to be kept as an order.
    """
    max_phases: int | None = Field(default=None, ge=1)
    """This caps the total number of phases. The rule above ends the loop even without a cap."""
    history_days: int = Field(default=180, ge=2, le=3660)
    """The price-aware strategies look back this many days."""
    half_life_days: float = Field(default=20, ge=1)
    """A past period's weight halves in this time."""
    like_day_weight: float = Field(default=8, gt=0)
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
