import datetime as dt

import numpy as np
import pytest

from flexagg.errors import InputError
from flexagg.model.tariff import Tariff, TariffPeriod, with_site_tariffs
from flexagg.model.time_grid import ONE_DAY, TimeGrid

MONDAY = dt.date(2024, 1, 1)
TWO_DAYS = TimeGrid.of_days(MONDAY, 2, 60, "UTC")
BY_HOUR = np.repeat(np.arange(24.0), 4)


def flat(eur_mwh):
    return Tariff((TariffPeriod(np.full(96, float(eur_mwh))),), str(eur_mwh))


def test_a_tariff_follows_the_sites_clock():
    tariff = Tariff((TariffPeriod(BY_HOUR),), "hourly")
    assert tariff.on_grid(TWO_DAYS, "Europe/Helsinki")[21:24].tolist() == [23, 0, 1]


def test_a_missing_day_is_an_error_unless_the_delivery_day_can_replace_it():
    tariff = Tariff((TariffPeriod(BY_HOUR, valid_to=MONDAY + ONE_DAY),), "one day")
    assert not tariff.covers(TWO_DAYS)
    with pytest.raises(InputError, match="Tuesday 2024-01-02 at 00:00"):
        tariff.on_grid(TWO_DAYS)
    assert tariff.on_grid(TWO_DAYS, delivery_day=MONDAY).tolist() == [*range(24)] * 2


def test_periods_overlap_only_if_they_share_a_day():
    weekend = TariffPeriod(BY_HOUR, weekdays=(5, 6))
    assert weekend.overlaps(TariffPeriod(BY_HOUR, months=(12,)))
    assert not weekend.overlaps(TariffPeriod(BY_HOUR, weekdays=(0, 4)))


def test_each_site_pays_its_tariff_or_else_the_default():
    site_tariffs = {5: flat(50), 6: flat(60)}
    tariff = with_site_tariffs(flat(10), site_tariffs)
    rows = tariff.rows_of(np.array([6, 7, 5]))
    assert tariff.rows_on_grid(TWO_DAYS)[rows, 0].tolist() == [60, 10, 50]
    with pytest.raises(InputError, match="`tariff=`"):
        with_site_tariffs(None, site_tariffs).rows_of(np.array([6, 7]))
