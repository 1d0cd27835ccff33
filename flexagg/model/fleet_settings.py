"""Settings for generating a fleet: distributions, files of records, and mixes of populations."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flexagg.model.fleet import MAX_VEHICLES, PERIOD_H
from flexagg.model.selection import Days
from flexagg.model.settings import MAX_SEED, Section

_MAX_SD_FROM_MEAN = 30
"""Much further from the mean, a Gaussian's tail probability underflows in floating point."""
_STATED = ("stated_departure_error_h", "stated_energy_factor")
_ALLOWED_RANGE = {
    "battery_kwh": (0.001, 1e5),
    "arrival_h": (0, PERIOD_H),
    "departure_h": (0, PERIOD_H),
    "initial_charge_pct": (0, 100),
    "target_charge_pct": (0, 100),
    "power_kw": (0.001, 1e5),
    "efficiency": (0.01, 1),
}
"""The lowest and the highest value that each distribution of `VehicleSettings` may produce."""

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
        """The lowest and the highest value that can be drawn."""
        return self.min, self.max


class Uniform(_Bounded):
    """A uniform distribution.

    Parameters
    ----------
    min, max : float
        The bounds, in the unit of the setting that the distribution is for.
    """

    distribution: Literal["uniform"] = "uniform"


class TruncatedGaussian(_Bounded):
    """A Gaussian distribution that is truncated to an interval.

    Parameters
    ----------
    min, max : float
        The bounds, in the unit of the setting that the distribution is for.
    mean, sd : float
        The mean and the standard deviation before truncation, in the same unit.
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
    """A discrete distribution.

    Parameters
    ----------
    values : tuple of float
        The possible values, in the unit of the setting that the distribution is for.
    weights : tuple of float, optional
        The relative probability of each value. By default all are equally likely.
    """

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
        """The lowest and the highest value that can be drawn."""
        return min(self.values), max(self.values)


Distribution = Annotated[Uniform | TruncatedGaussian | Choice, Field(discriminator="distribution")]


def departure_error_h(sd_minutes: float) -> dict[str, str | float] | float:
    """Return a `stated_departure_error_h` that is normal around zero, and cut at four standard deviations."""
    sd_h = sd_minutes / 60
    limits = {"min": -4 * sd_h, "max": 4 * sd_h}
    return {"distribution": "truncated_gaussian", "mean": 0, "sd": sd_h, **limits} if sd_h else 0.0


class RecordSource(Section):
    """A file of charging records or flex-offers from which a population is sampled.

    Parameters
    ----------
    file : str
        The path of a file that `import_records` can read.
    days : {"all", "weekdays", "weekends"}, default "all"
        Only stays that begin on these days are sampled.
    power_kw : float, default 3.7
        The power of a record that states none. [kW]
    timezone : str, optional
        The site's time zone, on whose clock dated records are read. By default it is the layout's.
    columns : dict, optional
        The file's column for each role, where the usual names do not find it.
    slice_minutes : float, default 60
        The length of a slice of flex-offers in a table that states none. [min]
    consumption : {"positive", "negative"}, default "positive"
        The sign of consumption in FlexOffer JSON.
    energy_range : {"lower", "middle", "upper"}, default "middle"
        The amount that is taken from a FlexOffer's range.
    """

    file: str
    days: Days = "all"
    power_kw: float = Field(default=3.7, ge=0.001, le=1000)
    timezone: str | None = None
    columns: dict[str, str] | None = None
    slice_minutes: float = Field(default=60, ge=1, le=1440)
    consumption: Literal["positive", "negative"] = "positive"
    energy_range: Literal["lower", "middle", "upper"] = "middle"


class VehicleSettings(Section):
    """The distributions from which a vehicle is drawn. The defaults are the paper's Table 1.

    Each distribution is a `Uniform`, a `TruncatedGaussian`, a `Choice`, or a plain number that
    applies to every vehicle.

    Parameters
    ----------
    battery_kwh : distribution
        The battery's capacity. [kWh]
    arrival_h, departure_h : distribution
        The times of plug-in and plug-out after the first midnight: 31 is 07:00 the next day. [h]
    initial_charge_pct : distribution
        The state of charge on arrival. [%]
    target_charge_pct : distribution
        The state of charge to reach. A vehicle that arrives above it needs no energy. [%]
    power_kw : distribution
        The power drawn from the grid while charging. [kW]
    efficiency : distribution
        The charger's efficiency times the battery's, as in the paper's equation 1. [0 to 1]
    records : RecordSource or str, optional
        If given, real stays are sampled from this file, and the distributions are not used.
    """

    battery_kwh: Distribution = Uniform(min=16, max=30)
    arrival_h: Distribution = TruncatedGaussian(mean=19, sd=2, min=16, max=25)
    departure_h: Distribution = TruncatedGaussian(mean=31, sd=2, min=29, max=36)
    initial_charge_pct: Distribution = TruncatedGaussian(mean=75, sd=25, min=20, max=85)
    target_charge_pct: Distribution = Choice(values=(90,))
    power_kw: Distribution = Uniform(min=3.7, max=11)
    efficiency: Distribution = Choice(values=(0.96,))
    records: RecordSource | None = None

    @field_validator("records", mode="before")
    @classmethod
    def _name_as_source(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @field_validator(*_ALLOWED_RANGE, *_STATED, mode="before", check_fields=False)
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
        defaults = VehicleSettings.model_fields
        changed = [name for name in _ALLOWED_RANGE if getattr(self, name) != defaults[name].default]
        if self.records and changed:
            raise ValueError(f"{changed[0]} has no effect beside records; remove one of the two")


class Population(VehicleSettings):
    """One kind of vehicle in a mixed fleet.

    It takes the parameters of `VehicleSettings`, and inherits from the fleet those that it omits.

    Parameters
    ----------
    weight : float, default 1
        The population's size relative to the others.
    """

    weight: float = Field(default=1, ge=0, le=1e9)

    def _written(self, values: dict[str, Any]) -> dict[str, Any]:
        """Keep only the explicit settings, so that the others are still inherited when read back."""
        return {key: values[key] for key in values if key in {"weight", *self.model_fields_set}}


class FleetSettings(VehicleSettings):
    """Settings for generating a fleet. The defaults are the paper's Table 1.

    Each distribution is a mapping such as `{"distribution": "uniform", "min": 3.7, "max": 11}`, or
    a plain number that applies to every vehicle. The other kinds are `truncated_gaussian` (with
    `mean`, `sd`, `min` and `max`) and `choice` (with `values` and optional `weights`).

    Parameters
    ----------
    size : int, default 40000
        The number of vehicles.
    seed : int, default 0
        The random seed. The same seed and settings give the same fleet.
    battery_kwh : distribution
        The battery's capacity. [kWh]
    arrival_h, departure_h : distribution
        The times of plug-in and plug-out after the first midnight: 31 is 07:00 the next day. [h]
    initial_charge_pct, target_charge_pct : distribution
        The state of charge on arrival, and the one to reach. [%]
    power_kw : distribution
        The power drawn from the grid while charging. [kW]
    efficiency : distribution
        The charger's efficiency times the battery's. [0 to 1]
    records : RecordSource or str, optional
        If given, real stays are sampled from this file, and the distributions are not used.
    populations : dict of str to Population, optional
        If given, the fleet is a mix of these populations.
    round_stays : {"nearest", "outward"}, optional
        How to round arrivals and departures. "outward" rounds arrivals down and departures up.
    round_to_minutes : int, default 60
        The step to which `round_stays` rounds. [min]
    stated_departure_error_h : distribution, optional
        How much later than the real departure a driver says. If this or the next is given, dated
        sessions have statements. [h]
    stated_energy_factor : distribution, optional
        The need that a driver states, as a multiple of the real one.
    absent : float, default 0
        The share of the vehicles that stay away on each day that a backtest, a replay or a sweep
        scores. They are generated all the same, since the bidder expects them. [0 to 1]
    """

    size: int = Field(default=40_000, ge=0, le=MAX_VEHICLES)
    seed: int = Field(default=0, ge=0, le=MAX_SEED)
    populations: dict[str, Population] = Field(default_factory=dict)
    round_stays: Literal["nearest", "outward"] | None = None
    round_to_minutes: int = Field(default=60, ge=1, le=60)
    stated_departure_error_h: Distribution | None = None
    stated_energy_factor: Distribution | None = None
    absent: float = Field(default=0, ge=0, le=1)

    def mix(self) -> dict[str, Population]:
        """Return the populations by name, with their inherited settings filled in.

        A fleet without populations has a single one, whose name is empty.
        """
        inherited = {name: getattr(self, name) for name in VehicleSettings.model_fields}
        return {
            name: Population(**{} if population.records else inherited).model_copy(
                update={key: getattr(population, key) for key in population.model_fields_set}
            )
            for name, population in (self.populations or {"": Population()}).items()
        }

    @model_validator(mode="after")
    def _check_each_population(self) -> Self:
        mix = self.mix()
        if not any(population.weight for population in mix.values()):
            raise ValueError("at least one population's weight must be above 0")
        for name, population in mix.items():
            try:
                population.check_consistent()
            except ValueError as error:
                raise ValueError(f"in the population {name}, {error}" if name else error) from None
        return self
