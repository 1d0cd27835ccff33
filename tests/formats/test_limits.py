"""Hostile and damaged files end in a message, and soon."""

import random
import re

import pytest

from flexagg import Config, InputError, import_records, read_config, read_fleet, read_prices
from tests.formats import test_price_layouts, test_price_shapes, test_record_faults, test_records
from tests.helpers import entsoe_xml

ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(12))
ALIASES = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


pytestmark = pytest.mark.usefixtures("no_figures")


def read_stays(path):
    return import_records(path, run=path.with_name("run"))


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_prices, f'<!DOCTYPE x [<!ENTITY e0 "a">{ENTITIES}]><x>&e12;</x>', "entities"),
        (read_prices, entsoe_xml({1: 5}, hours=2_050_000, curve="A03"), "over the limit"),
        (read_prices, "[" * 100_000, "nests deeper"),
        (read_prices, "time,price" + ",x" * 3000, "2,000 columns"),
        (read_prices, "PK\x03\x04 and no more", "no sound .xlsx"),
        (read_stays, "", "is empty"),
        (read_fleet, 'id,arrival_h\n"a,1\nb,2', "line 2: a quotation mark"),
        (read_config, "a0: &a0 1\n" + ALIASES, "limit"),
        (read_config, "fleet: " + "[" * 5000, "limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_refused_with_the_cause(tmp_path, reader, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=cause):
        reader(tmp_path / "file")


def test_a_file_over_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(InputError, match="500 MB"):
        read_fleet(tmp_path / "big")


@pytest.mark.parametrize(
    "content",
    [
        b"time,price\n" + b"1\n" * 10_002_000,
        b"time" + b",x" * 1500 + b"\n" + (b"y" * 99 + b"\n") * 110_000,
        b"[" + b"{}," * 10_002_000,
        b"<r>" + b"<a/>" * 6_200_000,
    ],
    ids=["rows", "cells", "JSON", "XML"],
)
def test_too_large_a_table_is_refused_before_it_is_parsed(tmp_path, monkeypatch, content):
    (tmp_path / "big").write_bytes(content)
    for name in ("tabular.sheets.parse_file", "fleet_csv.read_columns"):
        monkeypatch.setattr(f"flexagg.formats.{name}", lambda *_: pytest.fail("It was parsed."))
    for reader in (read_prices, read_stays, read_fleet):
        with pytest.raises(InputError, match="over the limit"):
            reader(tmp_path / "big")


def unbounded(schema, path=""):
    """The places in a JSON schema of numbers that lack a lowest or a highest value."""
    if isinstance(schema, list):
        schema = dict(enumerate(schema))
    if not isinstance(schema, dict):
        return []
    if schema.get("type") in ("number", "integer"):
        return [path] * (len({name.lower()[-7:] for name in schema} & {"minimum", "maximum"}) < 2)
    return [place for name, inner in schema.items() for place in unbounded(inner, f"{path}/{name}")]


def test_every_numeric_setting_has_bounds():
    assert unbounded(Config.model_json_schema()) == [
        "/$defs/LimitSettings/properties/site_limit/anyOf/0",
        "/$defs/LimitSettings/properties/portfolio_limit/anyOf/0",
        "/$defs/MarketRules/properties/slot_minutes",  # It is one of three.
        "/$defs/MarketRules/properties/impact/anyOf/0",
    ]
    # The others may be bands too, so their validators hold the bounds.
    for value in (-1, 1e9, float("nan")):
        for section, name in (
            ("limits", "site_limit"),
            ("limits", "portfolio_limit"),
            ("market", "impact"),
        ):
            with pytest.raises(ValueError, match=name):
                Config(**{section: {name: value}})


def read_local_prices(path):
    return read_prices(path, timezone="CET", unit="EUR/MWh")


SHAPES = test_price_shapes
SAMPLES = [
    *(
        (
            read_local_prices,
            "\n".join([f"{header},price", *SHAPES.rows(SHAPES.AUTUMN, 60, cells(60))]),
        )
        for header, cells in SHAPES.DOWN.items()
    ),
    *((read_local_prices, text) for text in SHAPES.NESTED.values()),
    (
        read_local_prices,
        "\n".join(SHAPES.across(SHAPES.AUTUMN, SHAPES.BY_THE_CLOCK[SHAPES.AUTUMN])),
    ),
    (
        read_local_prices,
        "\n".join([SHAPES.SPRING, *SHAPES.across("", SHAPES.HOURS, "", "DK1 (€/MWh)")]),
    ),
    (read_stays, test_record_faults.PAGES),
    (read_stays, test_record_faults.OFFERS),
    (read_stays, f"{test_record_faults.HEADER},power_w,tz\n{test_record_faults.NIGHT},5,7400,PDT"),
    *((read_prices, text) for text in test_price_layouts.FILES.values()),
    *((read_stays, text) for text in test_records.FILES.values()),
    (read_stays, "id,earliest_start_h,latest_start_h,profile_kw\na,18,26,1.5 2\nb,1,2,3"),
    (
        read_stays,
        '{"startAfterTime": "2020-01-14T17:00Z", "startBeforeTime": "2020-01-14T21:00Z", '
        '"numSecondsPerInterval": 900, "flexOfferProfileConstraints": [{"minDuration": 2, '
        '"energyConstraintList": [{"lower": 1, "upper": 2}]}]}',
    ),
    (read_fleet, "id,arrival_h,departure_h,energy_kwh,power_kw\na1,18,31,5,3.7\nb2,1.5,9,2,11\n"),
    (
        read_config,
        "fleet:\n  size: 5\n  power_kw: {distribution: uniform, min: 1, max: 2}\nmarket: paper",
    ),
]
ODD = [
    *",;\n\"'-.:[]{} 0²é\0",
    "",
    "1e999",
    "nan",
    "null",
    "9" * 30,
    "[]",
    "{}",
    "true",
    "1e-320",
    "9999",
]


def damaged(text, chance):
    """The text with a few of its words replaced, repeated or dropped."""
    words = re.findall(r"(?s)\w+|.", text)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(words) + 1)
        words[at : at + chance.choice([0, 1, 1, 1, 5])] = [
            chance.choice(chance.choice([ODD, words]))
        ]
    return "".join(words)


def is_read(path, reader, text):
    """Any error but an `InputError` passes through."""
    path.write_text(text, encoding="utf-8")
    try:
        reader(path)
    except InputError:
        return False
    return True


@pytest.mark.parametrize(("reader", "text"), SAMPLES, ids=range(len(SAMPLES)))
def test_damaged_files_are_read_or_refused(tmp_path, reader, text):
    """Some damaged copy must be read too, or the later steps of the reader would go untested."""
    assert is_read(tmp_path / "file", reader, text)
    chance, outcomes = random.Random(0), []
    while len(outcomes) < 8 or (len(set(outcomes)) < 2 and len(outcomes) < 300):
        if (copy := damaged(text, chance)) != text:
            outcomes.append(is_read(tmp_path / "file", reader, copy))
    assert set(outcomes) == {True, False}
