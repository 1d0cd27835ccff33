import logging

import click
import pytest

from flexagg.cli.main import main
from flexagg.cli.messages import with_flags
from flexagg.errors import InputError, without_options


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("Give `timezone=`.", "Give --timezone."),
        ("Give `unit=EUR/MWh` or `decimal=,`.", "Give --unit EUR/MWh or --decimal ,."),
        ("Give `first_day=` and `all_rejected=True`.", "Give --from and --all-rejected."),
        ("`dispatch(day=2024-10-25)`", "`flexagg dispatch --date 2024-10-25`"),
        ("`import_records(size=, shift_to=D)`", "`flexagg import --size --shift-to D`"),
        ("`download_prices(2017, imbalance=True)`", "`flexagg prices download 2017 --imbalance`"),
        ("`generate()`", "`flexagg generate`"),
        ("`flat=False`, `str()` and `site`", "`flat=False`, `str()` and `site`"),
    ],
)
def test_arguments_are_printed_as_flags(written, printed):
    with click.Context(main):
        assert with_flags(written) == printed


def test_errors_and_notes_are_rewritten(cli, monkeypatch):
    def failing(**_):
        logging.getLogger("flexagg").info("`seed=` chooses.")
        raise InputError("Give `size=5`.")

    monkeypatch.setattr("flexagg.generate", failing)
    assert cli.error("generate") == "--seed chooses.\nError: Give --size 5.\n"


def test_a_hint_is_added_only_for_the_named_arguments():
    error = InputError("Give `time_column=`.")
    assert str(without_options(error, "unit|time_column", "Not here")).endswith(" Not here.")
    assert without_options(error, "unit|column", "Not here") is error
