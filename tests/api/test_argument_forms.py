"""The names of arguments that docs/api.md gives, and the forms in which a fleet is taken."""

import re

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg import InputError
from tests.api.test_options import COMMANDS
from tests.helpers import ROOT

PAPER = flexagg.MARKETS["paper"]


def test_the_page_lists_each_argument_that_is_not_named_as_its_flag():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    rows = re.search(r"(?s)\| Flag \| Argument \|.*?\n\n", page)[0].splitlines()
    for command in COMMANDS.values():
        for option in command.params:
            flag, name = option.opts[0], option.name
            if flag.removeprefix("--").replace("-", "_") != name and name != "as_json":
                named = (f"`{flag}`" if flag.startswith("--") else "`FILE`", f"`{name}`")
                assert any(all(word in row for word in named) for row in rows), named


@pytest.mark.parametrize(
    "name", [name for name, c in COMMANDS.items() if any("--algo" in p.opts for p in c.params)]
)
def test_every_command_with_algo_takes_strategies(name):
    function = getattr(flexagg, COMMANDS[name].callback.__name__)
    required = {"day": "2024-10-24", "prices": "synthetic"} if name == "bid" else {}
    with pytest.raises(InputError, match=r"`(strategies|strategy|bids)=` cannot be 5"):
        function(strategies=5, **required)


def test_aggregate_takes_its_strategies_under_either_name():
    fleet = flexagg.generate_fleet(100)
    assert flexagg.aggregate(fleet, strategies="lp").orders[0].name == "LP-1"
    assert list(flexagg.aggregate(fleet, strategy=["lp"])) == ["lp"]
    assert list(flexagg.aggregate(fleet, strategies="lp,dp")) == ["lp", "dp"]
    with pytest.raises(InputError, match="are one argument"):
        flexagg.aggregate(fleet, strategy="dp", strategies="lp")
    with pytest.raises(InputError, match="multiple values"):
        flexagg.aggregate(fleet, "dp", strategies="lp")


@pytest.mark.parametrize("with_profiles", [False, True])
def test_every_form_of_a_fleet_gives_the_same_offers_and_verdict(cli, with_profiles):
    loads = {"id": ["a"], "earliest_start_h": [20], "latest_start_h": [25], "profile_kw": ["2 1"]}
    made = flexagg.import_records(pd.DataFrame(loads)) if with_profiles else flexagg.generate(50)
    made.fleet.to_csv("fleet.csv", index=False)
    fleet = flexagg.read_fleet(made)
    offers, bid = flexagg.make_offers(fleet, 15), flexagg.aggregate(made, "timer")
    too_late = flexagg.Bid((), bid.plan + 20)
    for form in (made, made.fleet, "fleet.csv"):
        assert np.allclose(flexagg.make_offers(form, 15).slices_kw, offers.slices_kw)
        assert flexagg.verify_bid(form, bid, PAPER).ok
        assert not flexagg.verify_bid(form, too_late, PAPER).ok


def test_other_arguments_are_told_what_to_pass():
    fleet = flexagg.generate_fleet(5)
    bids = flexagg.aggregate(fleet, ["timer"])
    dated = flexagg.generate(2, first_day="2024-10-24", last_day="2024-10-24")
    for function, arguments, said in [
        (flexagg.make_offers, [dated], "holds dated sessions, and no fleet"),
        (flexagg.make_offers, [dated.sessions], "DataFrame holds dated sessions"),
        (flexagg.make_offers, [dated.fleet], "`fleet=` cannot be None"),
        (flexagg.make_offers, [fleet, 0], "`slot_minutes=` cannot be 0"),
        (flexagg.verify_bid, [fleet, bids, PAPER], "Pass one Bid"),
        (flexagg.verify_bid, [fleet, bids["timer"], "paper"], "Pass MarketRules"),
    ]:
        with pytest.raises(InputError, match=said):
            function(*arguments)
