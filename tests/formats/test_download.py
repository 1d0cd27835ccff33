"""Downloads, against a server on loopback that answers as Energinet's does."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlparse

import filelock
import pandas as pd
import pytest

from flexagg import read_prices
from flexagg.formats.prices import download
from tests.formats.test_tariffs import PRICE_LIST, hourly
from tests.helpers import write_prices

DATA_SETS = {
    "Elspotprices": ("HourUTC", "SpotPriceEUR", "60min"),
    "DayAheadPrices": ("TimeUTC", "DayAheadPriceEUR", "15min"),
    "RegulatingBalancePowerdata": ("HourUTC", "ImbalancePriceEUR", "60min"),
    "ImbalancePrice": ("TimeUTC", "ImbalancePriceEUR", "15min"),
}


def prices(name, query):
    time_key, price_key, step = DATA_SETS[name]
    times = pd.date_range(query["start"], query["end"], freq=step, tz="Europe/Copenhagen")
    return [
        {time_key: moment, "PriceArea": zone, price_key: 20.959999 + number}
        for moment in times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S")[-2::-1]
        for number, zone in enumerate(json.loads(query["filter"])["PriceArea"])
    ]


def is_held(lock):
    try:
        with filelock.FileLock(lock, timeout=0):
            return False
    except filelock.Timeout:
        return True


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlparse(self.path)
        name, query = Path(url.path).name, {k: v[0] for k, v in parse_qs(url.query).items()}
        self.server.requests.append((name, query))
        self.server.held_locks += filter(is_held, Path().rglob(".lock"))
        fault = self.server.faults.pop(0) if self.server.faults else None
        records = PRICE_LIST[:3] if name == "DatahubPricelist" else prices(name, query)
        if self.server.known_until:
            records = [own for own in records if own[DATA_SETS[name][0]] < self.server.known_until]
        if fault == "null price":
            records[5][DATA_SETS[name][1]] = None
        if fault == "conflict":
            records.append({**records[0], DATA_SETS[name][1]: 1})
        records = {"no records": [], "first 100": records[:100]}.get(fault, records)
        body = b"" if fault == "empty" else json.dumps({"records": records}).encode()
        if fault == "slow":
            time.sleep(0.5)
            return
        status, wait = fault if isinstance(fault, tuple) else (200, None)
        self.send_response(status)
        if wait is not None:
            self.send_header("Retry-After", str(wait))
        if fault != "cut, no length":
            self.send_header("Content-Length", str(len(body) * (status == 200)))
        self.end_headers()
        if status == 200:
            self.wfile.write(body[:5000] if fault in ("cut", "cut, no length") else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def service(cli, monkeypatch):
    monkeypatch.setattr(
        "socket.getfqdn", lambda name: name
    )  # The server would ask DNS for its name.
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.requests, server.faults, server.known_until = [], [], None
        server.held_locks = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("FLEXAGG_ENERGINET_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("FLEXAGG_OFFLINE")
        yield server
        server.shutdown()


def test_imbalance_prices_join_two_data_sets_and_keep_a_gap(cli, service):
    service.faults = [None, "null price"]
    assert "lacks 1 of" in cli("prices download 2025 --imbalance").stderr
    found = cli.json("prices show data/2025-imbalance.csv --balancing --zone DK2")["imbalance"]
    assert [(own["minutes"], own["first_utc"]) for own in found["steps"]] == [
        (60, "2024-12-31T23:00:00Z"),
        (15, "2025-03-04T12:00:00Z"),
    ]
    assert len(found["gaps"]) == 1


def test_a_grid_companys_tariff_comes_with_all_its_periods(cli, service):
    cli("prices download --tariff N1")
    ((_, query),) = service.requests
    assert json.loads(query.pop("filter"))["GLN_Number"] == ["5790001089030"]
    assert query == {"limit": "0"}
    assert hourly("data/tariff-n1.json", "2024-03-01")[17] == 90
    service.faults = ["no records"]
    assert "no such tariff" in cli.error("prices download --tariff 5790000000000:X")
    assert "give its GLN" in cli.error("prices download --tariff Nobody")


def test_a_year_is_one_request(cli, service):
    assert "Energinet" in cli("prices download 2017").stdout
    zones = '{"PriceArea":["DK1","DK2"]}'
    query = {"start": "2017-01-01", "end": "2018-01-01", "filter": zones, "limit": "0"}
    assert service.requests == [("Elspotprices", query)]
    lines = Path("data/2017.csv").read_text().splitlines()
    assert lines[:2] == ["time_utc,DK1,DK2", "2016-12-31T23:00:00Z,20.96,21.96"]
    assert len(lines) == 8761


def set_clock(monkeypatch, text):
    """Stop the clock at a time. Return the list of the sleeps, which alone move it on."""
    now, sleeps = pd.Timestamp(text, tz="Europe/Copenhagen").timestamp(), []
    clock = SimpleNamespace(time=lambda: now + sum(sleeps), sleep=sleeps.append)
    monkeypatch.setattr(download, "time", clock)
    return sleeps


def price_files():
    return [path for path in Path("data").iterdir() if not path.name.startswith(".requests.")]


def test_tomorrow_comes_once_it_is_out_and_a_running_year_is_refreshed(cli, service, monkeypatch):
    def end_at(now, known_until):
        set_clock(monkeypatch, now)
        service.known_until, service.requests[:] = known_until, []
        return cli.json("prices show 2024.csv")["end_utc"], [
            q["start"] for _, q in service.requests
        ]

    assert end_at("2024-02-10 09:00", "2024-02-10T23") == ("2024-02-10T23:00:00Z", ["2024-01-01"])
    first = Path("data/2024.csv").read_text()
    assert end_at("2024-02-10 11:00", "2024-02-10T23") == ("2024-02-10T23:00:00Z", [])
    assert end_at("2024-02-10 12:30", "2024-02-11T05") == ("2024-02-10T23:00:00Z", ["2024-02-11"])
    assert end_at("2024-02-10 13:00", "2024-02-11T23") == ("2024-02-11T23:00:00Z", ["2024-02-11"])
    service.faults = [(500, None)]
    assert end_at("2024-03-01 13:00", None) == ("2024-02-11T23:00:00Z", ["2024-02-12"])
    assert end_at("2025-01-05 13:00", None) == ("2024-12-31T23:00:00Z", ["2024-02-12"])
    assert end_at("2025-01-06 13:00", None) == ("2024-12-31T23:00:00Z", [])
    assert Path("data/2024.csv").read_text().startswith(first)
    assert read_prices("data/2024.csv").gaps() == []


def test_new_years_day_can_be_downloaded_on_its_eve(cli, service, monkeypatch):
    set_clock(monkeypatch, "2023-12-31 13:00")
    cli("prices download 2024")
    assert len(read_prices("data/2024.csv").eur_mwh) == 24


def test_2025_spans_two_data_sets(cli, service):
    cli("prices download 2025")
    assert [(name, query["start"], query["end"]) for name, query in service.requests] == [
        ("Elspotprices", "2025-01-01", "2025-10-01"),
        ("DayAheadPrices", "2025-10-01", "2026-01-01"),
    ]
    series = read_prices("data/2025.csv")
    assert (series.seconds.tolist(), series.gaps()) == ([3600] * 6551 + [900] * 8836, [])


def test_retry_after_is_honoured(cli, service, monkeypatch):
    sleeps = set_clock(monkeypatch, "2024-01-02 09:00")
    service.faults = [(429, 400), (429, 42)]
    cli.error("prices download 2024")
    assert "wait of 400 s" in cli.error("prices download 2024")
    assert (sleeps, len(service.requests)) == ([], 1)
    sleeps = set_clock(monkeypatch, "2024-01-02 09:05")
    assert "wait 42 s" in cli("prices download 2024").stderr
    assert (sleeps, len(service.requests)) == ([100, 42], 3)


@pytest.fixture
def stale_year(cli):
    """A download that ends with 1 January 2024."""
    Path("data").mkdir()
    return write_prices("data/2024.csv", "2024-01-01", days=1, zones=download.ZONES)


@pytest.mark.parametrize(
    ("fault", "wait_s"),
    [
        ((429, 600), 600),
        ((429, "soon"), 60),
        ((503, 5), 60),
    ],
)
def test_a_refresh_asks_once_and_later_ones_wait_their_turn(
    service, stale_year, monkeypatch, caplog, fault, wait_s
):
    def hours_and_requests(after_s):
        sleeps = set_clock(
            monkeypatch, pd.Timestamp("2024-01-01 13:00") + pd.Timedelta(seconds=after_s)
        )
        hours = len(read_prices(["2024.csv", "2024.csv"]).eur_mwh)
        assert sleeps == []
        return hours, len(service.requests)

    download.REQUEST_LOG.write_text('{"cut')
    service.faults = [fault]
    assert hours_and_requests(0) == (24, 1)
    assert hours_and_requests(wait_s - 1) == (24, 1)
    assert hours_and_requests(wait_s) == (48, 2)
    levels = [record.levelname for record in caplog.records if "not refreshed" in record.message]
    assert levels == ["WARNING", "WARNING"]


@pytest.mark.parametrize(
    "command",
    [
        "bid --date 2024-01-02",
        "reconcile",
        "dispatch --date 2024-01-02",
        "evaluate",
        "sweep --algo dp --against lp --out results/run",
    ],
)
def test_prices_are_fetched_before_the_run_is_locked(
    cli, service, stale_year, monkeypatch, command
):
    set_clock(monkeypatch, "2024-01-01 13:00")
    Path("results/run").mkdir(parents=True)
    cli.error(f"{command} --prices 2024.csv")
    assert (len(service.requests), service.held_locks) == (1, [])


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (["empty"], "is empty"),
        (["no records"], "lacks 17,520 of 17,520"),
        (["first 100"], "lacks 17,420 of"),
        (["null price"], "lacks 1 of 17,520 prices, first DK2 at 2017-12-31T21:00+01:00"),
        (["conflict"], "not a price list"),
        (["cut"], "cut off"),
        (["cut, no length"], "cut off"),
        (["slow"], "does not answer in time"),
        ([(404, None)], "answered 404"),
        ([(429, 9999)], "wait of 9,999 s"),
        ([(429, 1)] * 5, "stayed busy"),
    ],
)
def test_a_bad_reply_leaves_the_earlier_file(cli, service, monkeypatch, faults, cause):
    if faults == ["slow"]:
        monkeypatch.setattr(download, "READ_TIMEOUT_S", 0.1)
    else:
        set_clock(monkeypatch, "2024-01-02 09:00")
    Path("data").mkdir()
    Path("data/2017.csv").write_text("earlier")
    service.faults = list(faults)
    assert cause in cli.error("prices download 2017")
    assert [path.read_text() for path in price_files()] == ["earlier"]


def test_a_failure_in_the_second_data_set_writes_nothing(cli, service):
    service.faults = [None, "cut"]
    assert "DayAheadPrices" in cli.error("prices download 2025")
    assert price_files() == []


def test_evaluate_downloads_a_missing_year_once(cli, run, service):
    assert "Downloading" in cli("evaluate --prices 2017.csv").stderr
    assert "data/2017.csv" in cli("evaluate --prices 2017.csv").stdout
    assert len(service.requests) == 1


def test_offline_asks_nobody_and_says_what_to_do(cli, run, service, monkeypatch):
    monkeypatch.setenv("FLEXAGG_OFFLINE", "1")
    message = cli.error("evaluate --prices 2018.csv")
    assert "flexagg prices download 2018" in message
    assert "leave out --prices" in message
    assert service.requests == []


def test_a_future_year_is_refused(cli, service):
    assert "no prices for 2999" in cli.error("prices download 2999")
