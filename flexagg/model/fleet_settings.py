"""The settings that say how to draw a fleet: distributions, records, and a mix of populations."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flexagg.model.fleet import MAX_VEHICLES, PERIOD_H
from flexagg.model.selection import Days
from flexagg.model.settings import MAX_SEED, Section

_MAX_SD_FROM_MEAN = 30
"""Much further out, a Gaussian's tail is too small for floats to draw from."""

Number = Annotated[float, Field(ge=-1e9, le=1e9)]


class _Bounded(Section):
    min: Number
    max: Number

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
    mean: Number
    sd: float = Field(ge=1e-9, le=1e9)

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
    values: tuple[Number, ...] = Field(min_length=1)
    weights: tuple[Annotated[float, Field(ge=0, le=1e9)], ...] | None = None

    @model_validator(mode="after")
    def _check_one_weight_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError("give one weight for each value")
        if self.weights is not None and not any(self.weights):
            raise ValueError("at least one weight must be above 0")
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


class RecordSource(Section):
    """Vehicles are drawn from this file of charging records, as `flexagg import` reads it."""

    file: str
    days: Days = "all"
    """Only the stays that begin on these days are drawn."""
    power_kw: float = Field(default=3.7, ge=0.001, le=1000)
    """A record that gives no power has this one."""


class VehicleSettings(Section):
    """These settings say how to draw a vehicle. The defaults are the paper's Table 1.

    A plain number in place of a distribution gives every vehicle that value.
    """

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
    records: RecordSource | None = None
    """If it is given, real stays are drawn from it, in place of all the distributions above."""

    @field_validator("records", mode="before")
    @classmethod
    def _name_as_source(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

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

    def check_consistent(self) -> None:
        """Raise a `ValueError` if the settings contradict one another."""
        if self.departure_h.limits[1] <= self.arrival_h.limits[0]:
            raise ValueError("departure_h must follow arrival_h; write 07:00 next morning as 31")
        fields = VehicleSettings.model_fields
        changed = [name for name in _ALLOWED_RANGE if getattr(self, name) != fields[name].default]
        if self.records and changed:
            raise ValueError(f"{changed[0]} has no effect beside records; remove one of the two")


class Population(VehicleSettings):
    """This is one kind of vehicle in a mixed fleet. What it does not set is as for the fleet."""

    weight: float = Field(default=1, ge=0, le=1e9)
    """Its share of the fleet is in proportion to this."""

    def _written(self, values: dict[str, Any]) -> dict[str, Any]:
        return {key: values[key] for key in values if key in {"weight", *self.model_fields_set}}


class FleetSettings(VehicleSettings):
    """These settings say how to draw a fleet. The defaults are the paper's Table 1."""

    size: int = Field(default=40_000, ge=0, le=MAX_VEHICLES)
    """The fleet has this many vehicles."""
    seed: int = Field(default=0, ge=0, le=MAX_SEED)
    """The same seed and settings give the same fleet."""
    populations: dict[str, Population] = Field(default_factory=dict)
    """If any are named, the fleet is a mix of these."""
    round_stays: Literal["nearest", "outward"] | None = None
    """If it is set, arrivals and departures are rounded in this way to `round_to_minutes`."""
    round_to_minutes: int = Field(default=60, ge=1, le=60)

    def mix(self) -> dict[str, Population]:
        """Return the populations, each with all its settings. An unmixed fleet is one, unnamed."""
        shared = {name: getattr(self, name) for name in VehicleSettings.model_fields}
        return {
            name: Population(**{} if own.records else shared).model_copy(
                update={key: getattr(own, key) for key in own.model_fields_set}
            )
            for name, own in (self.populations or {"": Population()}).items()
        }

    @model_validator(mode="after")
    def _check_each_population(self) -> Self:
        mix = self.mix()
        if not any(own.weight for own in mix.values()):
            raise ValueError("at least one population's weight must be above 0")
        for name, own in mix.items():
            try:
                own.check_consistent()
            except ValueError as error:
                raise ValueError(f"in the population {name}, {error}" if name else error) from None
        return self
