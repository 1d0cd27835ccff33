"""Read a trading day's files as an outside program would."""

import json
from pathlib import Path

import pandas as pd

DAY = "2024-10-24"
BID, DISPATCH = f"bid --prices p.csv --date {DAY}", f"dispatch --date {DAY}"


def read(name, day=DAY):
    path = Path("results/run/trading", day, name)
    if name.endswith("orders.json") and not path.exists():
        return {"blocks": [], "curves": []}
    return json.loads(path.read_text()) if name.endswith("json") else pd.read_csv(path)


def trades(blocks, day=DAY):
    """The exchange's reply, had it accepted the curves and these blocks, all at 50 EUR/MWh."""
    curves = [
        {"contractId": curve["contractId"], "volume": curve["curvePoints"][0]["volume"]}
        for curve in read("curveorders.json", day)["curves"]
    ]
    orders = [(None, curves), *((block["name"], block["periods"]) for block in blocks)]
    return [
        {
            "name": name,
            "areaCode": "DK1",
            "currencyCode": "EUR",
            "trades": [{**period, "price": 50, "side": "Buy"} for period in periods],
        }
        for name, periods in orders
    ]
