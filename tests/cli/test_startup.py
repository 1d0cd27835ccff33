import re
import subprocess
import sys

import click
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from flexagg.cli.main import main
from flexagg.strategies.registry import BUILT_IN
from flexagg.studies.workers import Workers
from tests.helpers import write_prices

HEAVY = {"numpy", "pandas", "scipy", "numba", "matplotlib", "requests", "openpyxl", "joblib"}
SCRIPT = """
import sys
from flexagg.cli.main import main
main(sys.argv[1:], standalone_mode=False)
print(*sys.modules)
"""


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        ("--help", set()),
        ("bid --help", set()),
        ("generate --size 5", {"numpy", "pandas", "scipy"}),
        ("prices show p.csv", {"numpy", "pandas"}),
        ("aggregate --algo dp", {"numpy", "pandas", "numba", "scipy"}),  # numba imports scipy.
        ("evaluate --prices p.csv", {"numpy", "pandas", "matplotlib"}),
    ],
)
def test_a_command_imports_only_what_it_uses(cli, command, needed):
    write_prices("p.csv")
    cli("generate --size 1500")
    cli("aggregate --algo dp")
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, *command.split()], text=True)
    assert HEAVY.intersection(output.splitlines()[-1].split()) == needed


def commands(group, path=""):
    yield path
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, f"{path} {name}")


@pytest.mark.parametrize("path", list(commands(main)))
def test_every_help_has_an_example_that_parses(cli, path):
    example = cli(f"{path} --help").stdout.partition("Example:")[2].split("\n")[1].split()
    assert example[: len(path.split()) + 1] == ["flexagg", *path.split()]
    command, words = main, example[1:]
    while isinstance(command, click.Group):
        command = command.commands[words.pop(0)]
    command.make_context("flexagg", words)


def test_the_help_lists_every_command_by_task_and_the_users_three_first(cli):
    listed = re.findall(r"(?m)^  (\w+)  +[A-Z]", cli("--help").stdout)
    assert listed[:3] == ["generate", "aggregate", "evaluate"]
    assert sorted(listed) == sorted(main.commands)


def test_a_commands_help_lists_each_option_once_and_the_usual_ones_first(cli):
    text = cli("replay --help").stdout
    headings = re.findall(r"(?m)^(\w.*):$", text)
    assert (headings[0], headings[-1], "Limits" in headings) == ("Usual options", "Output", True)
    flags = re.findall(r"(?m)^  (--[a-z0-9-]+)", text)
    shown = [p.opts[0] for p in main.commands["replay"].params if not getattr(p, "hidden", True)]
    assert (flags[0], sorted(flags)) == ("--prices", sorted(shown))


def test_the_help_names_every_strategy(cli):
    assert ", ".join(BUILT_IN) in " ".join(cli("aggregate --help").stdout.split())


def test_one_job_has_one_blas_thread():
    with threadpool_limits(2):
        (pools,) = Workers(1).run("", [threadpool_info])
    assert {pool["num_threads"] for pool in pools} == {1}
