"""What does a car save in a year? Run it with `python examples/analyst.py`.

It makes its inputs up. Put your own in their place, for instance from `pandas.read_csv`.
"""

import datetime as dt
from pathlib import Path

import pandas as pd

import flexagg

# A row for each session: arrival, departure, energy_kwh, and if known power_kw and vehicle.
first_day, last_day = dt.date(2001, 2, 1), dt.date(2001, 2, 22)
sessions = flexagg.generate(cars=100, first_day=first_day, last_day=last_day).sessions
# EUR/MWh by each hour's start.
prices = flexagg.read_prices("synthetic").to_series()
# The grid tariff, with a dear evening.
tariff = pd.DataFrame({"from_h": [0, 17, 21], "dkk_kwh": [0.10, 0.90, 0.10]})

result = flexagg.replay(sessions, prices, "group", last_day=last_day, tariff=tariff, lot_kw=1)
print(result)
print(result.summary().filter(like="per_vehicle_year").loc["group"].dropna().round())
Path("report.html").write_text(result.report_html(), encoding="utf-8")
