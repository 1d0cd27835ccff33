import json
import re
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import edit, write_prices
from tests.trading.files import BID, DAY, DISPATCH, read


@pytest.mark.parametrize("algo", ["group", "fit", "dp", "timer"])
def test_the_request_bodies_keep_the_auctions_rules(small_run, algo):
    small_run("generate --size 2500")
    result = small_run(f"{BID} --algo {algo} --portfolio Fleet --price-limit 99.99 --json")
    body, curves = read("blockorders.json"), read("curveorders.json")["curves"]
    envelope = body if body["blocks"] else read("curveorders.json")
    assert [envelope[key] for key in ("auctionId", "portfolio", "areaCode")] == [
        "NOR_QH_DA_1-20241023",
        "Fleet",
        "DK1",
    ]
    assert "unconfirmed" in result.stderr
    groups = Counter(block["exclusiveGroup"] for block in body["blocks"])
    assert bool(groups) == (algo != "timer")
    assert len(groups) <= 10
    assert max(groups.values(), default=0) <= 24
    assert groups.total() <= 100
    energy_mwh = {}
    for block in body["blocks"]:
        numbers = [
            int(re.fullmatch(r"NOR_QH_DA_1-20241024-(\d\d)_QH", p["contractId"])[1])
            for p in block["periods"]
        ]
        assert numbers == list(range(numbers[0], numbers[-1] + 1))
        assert all(p["volume"] == round(p["volume"], 1) > 0 for p in block["periods"])
        assert (block["price"], block["minimumAcceptanceRatio"]) == (99.99, 1)
        total = sum(period["volume"] for period in block["periods"]) / 4
        assert energy_mwh.setdefault(block["exclusiveGroup"], total) == pytest.approx(total)
    for number, curve in enumerate(curves):
        low, high = curve["curvePoints"]
        assert (low["price"], high["price"], low["volume"]) == (-600, 4000, high["volume"])
        energy_mwh[number] = low["volume"] / 4
    found = json.loads(result.stdout)
    assert (found["netting_only"], found["order_warnings"]) == (False, [])
    assert found["energy_mwh"] == pytest.approx(sum(energy_mwh.values()))
    assert found["energy_mwh"] == pytest.approx(found["need_mwh"], rel=0.02)
    assert 15 * found["need_mwh"] < found["expected_cost_eur"] < found["bad_day_cost_eur"]


def test_at_one_price_the_expected_cost_is_that_of_the_day(cli):
    write_prices("p.csv", "2024-09-20", days=41, price=lambda hour: 20 + hour)
    cli("generate --size 600")
    found = cli.json(f"{BID} --out out")
    day = cli.json(f"{DISPATCH} --prices p.csv")
    paid_eur = day["purchase_eur"] + day["imbalance_eur"]
    assert found["expected_cost_eur"] == pytest.approx(paid_eur, abs=0.01)
    assert Path("out/bid.png").read_bytes().startswith(b"\x89PNG")


def test_a_new_bid_removes_the_schedules_of_the_old_one(small_run):
    small_run(f"{BID} --out out")
    small_run(f"{DISPATCH} --prices p.csv --out out")
    assert Path("out/ocpp16.json").exists()
    assert "do not POST it again" in small_run(f"{BID} --out out").stderr
    assert Path("out/ocpp16.json").exists()
    remade = small_run(f"{BID} --out out --algo timer --json")
    (warning,) = json.loads(remade.stdout)["order_warnings"]
    assert re.search("replaces the earlier bid.*buy twice.*PATCH", warning)
    assert f"Warning: {warning}" in remade.stderr
    assert not Path("out/ocpp16.json").exists()


def test_volumes_that_the_exchange_would_refuse_are_marked_for_netting(small_run):
    Path("m.yaml").write_text("plan_in_lots: false")
    done = small_run(f"{BID} --algo timer --market m.yaml")
    assert "for netting, and cannot be sent" in done.stdout
    assert "it takes, set the market's rule plan_in_lots" in done.stderr
    rows = [f"2024-10-{day} 08:00,2024-10-{day} 16:00,20" for day in range(14, 24)]
    Path("s.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    found = small_run.json(f"{BID} --algo timer --lot-kw 1 --sessions s.csv --run live")
    assert found["netting_only"]
    assert re.search("for netting.*give --lot-kw 100", found["order_warnings"][0])


def test_a_skipped_day_and_another_zone_are_noticed(small_run):
    write_prices("p.csv", "2024-09-20", days=41, zones=["DK1", "DK2"])
    small_run(BID)
    assert "Give --zone DK1" in small_run.error("bid --prices p.csv --date 2024-10-25 --zone DK2")
    assert "2024-10-25 has no bid" in small_run("bid --prices p.csv --date 2024-10-26").stderr


def test_price_files_are_joined(small_run):
    header, *lines = Path("p.csv").read_text().splitlines()
    Path("a.csv").write_text("\n".join([header, *lines[:500]]))
    Path("b.csv").write_text("\n".join([header, *lines[400:]]))
    both = f"bid --date {DAY} --prices b.csv --prices a.csv"
    assert small_run.json(both)["expected_cost_eur"] == small_run.json(BID)["expected_cost_eur"]
    edit("b.csv", lines[450], lines[450].replace(",", ",1"))
    assert "disagree on the price at 2024-10-08T18:00+02:00" in small_run.error(both)


def test_later_prices_change_nothing(small_run):
    small_run(BID)
    first = read("blockorders.json")
    lines = Path("p.csv").read_text().splitlines()
    Path("p.csv").write_text("\n".join(lines[: 1 + 34 * 24]))
    assert "up to date" not in small_run(BID).stderr
    assert read("blockorders.json") == first


def test_a_short_or_stale_history_is_refused(small_run):
    short = small_run.error("bid --prices p.csv --date 2024-10-10")
    assert "finds 19" in short
    assert "from 2024-09-11T00:00+02:00 to 2024-09-20T00:00+02:00" in short
    stale = small_run.error("bid --prices p.csv --date 2024-11-05")
    assert "stale" in stale
    assert "from 2024-10-31T00:00+01:00 to 2024-11-05T00:00+01:00" in stale
    assert "not up to date" in small_run("bid --prices p.csv --date 2024-11-01").stderr
    assert "cross midnight" in small_run.error(f"{BID} --market paper")


def test_contract_ids_come_from_the_auction(small_run):
    def auction(minutes, day=DAY):
        edges = pd.date_range(day, periods=1440 // minutes + 1, freq=f"{minutes}min", tz="CET")
        times = edges.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
        return [
            {"id": f"C{minutes}-{n}", "deliveryStart": times[n], "deliveryEnd": times[n + 1]}
            for n in range(len(times) - 1)
        ]

    areas = [
        {"areaCode": "DK2", "contracts": auction(30)},
        {"areaCode": "DK1", "contracts": auction(60) + auction(15)},
    ]
    euro = {"currencyCode": "EUR", "minPrice": -500, "maxPrice": 5000}
    Path("c.json").write_text(json.dumps({"id": "A-1", "contracts": areas, "currencies": [euro]}))
    assert "unconfirmed" not in small_run(f"{BID} --contracts c.json").stderr
    assert read("blockorders.json")["auctionId"] == "A-1"
    small_run(f"{BID} --contracts c.json --algo timer")
    assert [p["price"] for p in read("curveorders.json")["curves"][0]["curvePoints"]] == [
        -500,
        5000,
    ]
    assert "from -500 to 5000" in small_run.error(f"{BID} --contracts c.json --price-limit -550")
    for row in read("orders.csv").itertuples():
        assert row.contract == f"C15-{int(row.start[11:13]) * 4 + int(row.start[14:16]) // 15}"
    pd.DataFrame(auction(15, "2024-10-25")).to_csv("c.csv")
    assert "96 of 15 minutes, from 2024-10-25T00:00" in small_run.error(f"{BID} --contracts c.csv")


def test_yaml_changes_the_rules_of_nordpool(small_run):
    Path("m.yaml").write_text("max_blocks_per_group: 5\nslot_minutes: 60")
    assert small_run.json(f"{BID} --market m.yaml")["orders"][0]["blocks"] == 5
    assert {len(block["periods"]) % 4 for block in read("blockorders.json")["blocks"]} == {0}


def test_the_first_day_buys_nothing_for_the_day_before(small_run):
    assert "stands for that day's" in small_run(BID).stderr
    found = small_run.json(f"{BID} --first-day")
    assert found["need_mwh"] + found["next_day_mwh"] == pytest.approx(
        pd.read_csv("results/run/fleet.csv")["energy_kwh"].sum() / 1000, abs=0.01
    )
    assert "Leave out --first-day" in small_run.error(
        "bid --prices p.csv --date 2024-10-25 --first-day"
    )


def test_days_that_do_not_fit_together_are_refused(small_run):
    small_run(BID)
    assert "Warning" not in small_run("bid --prices p.csv --date 2024-10-23").stderr
    small_run("generate --size 500")
    assert (
        f"the bid for {DAY} does not follow"
        in small_run("bid --prices p.csv --date 2024-10-23").stderr
    )
    assert "bought twice" in small_run.error(f"{DISPATCH} --prices p.csv")
    small_run(BID)
    small_run(f"{DISPATCH} --prices p.csv")
