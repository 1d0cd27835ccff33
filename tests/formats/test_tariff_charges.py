"""Which charges of Energinet's price list are joined, added up and reduced by a rebate."""

import pytest

from flexagg import InputError
from flexagg.formats.prices.download import GRID_COMPANIES
from tests.formats.test_tariffs import charge, hourly, written

CHANGE, DAY_BEFORE = "2026-04-01", "2026-03-31"


def priced(code, night, evening=None, first="2025-01-01", end=None, note="", company="1"):
    """A record whose prices come to these in EUR/MWh."""
    prices = (price and price * 0.00746 for price in (night, evening))
    return charge(code, first, end, *prices, Note=note, GLN_Number=company)


def night_and_evening(given, day):
    return hourly(given, day)[[0, 17]].tolist()


@pytest.mark.parametrize("names", ["", ":NEW+OLD", ":OLD+NEW"])
@pytest.mark.parametrize("old_evening", [None, 40])
def test_codes_that_follow_each_other_are_joined(cli, caplog, names, old_evening):
    caplog.set_level("INFO")
    records = [priced("NEW", 20, 60, first=CHANGE), priced("OLD", 10, old_evening, end=CHANGE)]
    given = written("t.json", records) + names
    assert night_and_evening(given, DAY_BEFORE) == [10, old_evening or 10]
    assert night_and_evening(given, CHANGE) == [20, 60]
    assert f"OLD is followed by NEW on {CHANGE}" in caplog.text


@pytest.mark.parametrize("other", [{"company": "2"}, {"note": "Nettarif B"}])
def test_a_flat_charge_of_another_company_or_class_is_not_joined(cli, other):
    new = priced("NEW", 20, 60, first=CHANGE, note="Nettarif C")
    with pytest.raises(InputError, match=f"no price for Tuesday {DAY_BEFORE}"):
        hourly(written("t.json", [new, priced("OLD", 10, end=CHANGE, **other)]), DAY_BEFORE)


def test_a_named_flat_charge_is_added_to_both_codes(cli):
    records = [priced("OLD", 10, 40, end=CHANGE), priced("NEW", 20, 60, first=CHANGE)]
    given = written("t.json", [*records, priced("TAX", 5, company="2")]) + ":NEW+TAX+OLD"
    assert night_and_evening(given, DAY_BEFORE) == [15, 45]
    assert night_and_evening(given, CHANGE) == [25, 65]


@pytest.mark.parametrize(
    ("company", "codes", "before"),
    [
        ("konstant", ("151-NT01T", "C_FBTNTR_B", "C_FBTNTR_R"), [10, 40]),
        ("cerius", (None, "30TR_C_ET", "30RE_C_ET"), [20, 60]),
    ],
)
def test_what_is_requested_for_a_company_gives_its_tariff_less_its_rebate(
    cli, company, codes, before
):
    old, new, rebate = codes
    records = [
        priced(old, 10, 40, end=CHANGE),
        priced(new, 20, 60, first=CHANGE if old else "2025-01-01"),
        priced(rebate, -1, -2, first=CHANGE),
    ]
    requested = GRID_COMPANIES[company].partition(":")[2].split("+")
    written("t.json", [record for record in records if record["ChargeTypeCode"] in requested])
    assert night_and_evening("t.json", DAY_BEFORE) == before
    assert night_and_evening("t.json", CHANGE) == [19, 58]


@pytest.mark.parametrize(
    ("rebate", "is_subtracted"),
    [
        ({"code": "10RE_C"}, True),
        ({"code": "77", "note": "Rabat på nettarif C"}, True),
        ({"code": "77"}, False),
        ({"code": "10TR_C2 R"}, False),
        ({"code": "10RE_C", "note": "Rabat på nettarif B"}, False),
        ({"code": "10RE_C", "company": "2"}, False),
    ],
)
def test_a_rebate_is_matched_by_its_company_note_and_code(cli, caplog, rebate, is_subtracted):
    caplog.set_level("INFO")
    records = [
        priced("10TR_C", 20, 60, note="Nettarif C"),
        priced("STANDBY", 3, note="Rådighedstarif"),
        priced(night=-1, **rebate),
    ]
    assert hourly(written("t.json", records), CHANGE)[0] == 20 - is_subtracted
    assert (f"{rebate['code']} is left out" in caplog.text) != is_subtracted
    assert hourly(f"t.json:10TR_C+{rebate['code']}", CHANGE)[0] == 19
