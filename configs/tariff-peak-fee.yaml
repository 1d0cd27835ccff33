# A made-up tariff for a car park, with holidays and a fee on the monthly peak. See docs/tariffs.md.
unit: EUR/MWh
peak_fee: 5 # EUR for each kW of a site's highest load in a month.
holidays: sun
country: DK
periods:
  - weekdays: mon-fri
    hours: {05:30-21:30: 45, 21:30-05:30: 15}
  - weekdays: sat-sun
    price: 15
