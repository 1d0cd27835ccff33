"""Rules of the layout that import-linter cannot state."""

import ast
import inspect
import re

import pytest

import flexagg
from flexagg.cli.main import main
from tests.helpers import ROOT


def sources(*packages):
    paths = [path for name in packages for path in (ROOT / "flexagg" / name).rglob("*.py")]
    assert paths
    return {str(path.relative_to(ROOT)): path.read_text(encoding="utf-8") for path in paths}


BELOW_FILES = (
    "model",
    "market",
    "verify",
    "forecast",
    "strategies",
    "scheduling",
    "bidding",
    "trading",
)
FILES_OR_PRINTING = r"\bprint\(|\bopen\(|import (click|pathlib)|from pathlib"


@pytest.mark.parametrize(
    ("packages", "forbidden"),
    [
        ((*BELOW_FILES[1:], "formats"), r"PERIOD_H|studies\.period"),
        ((*BELOW_FILES, "studies"), FILES_OR_PRINTING),
        (("",), r"WeakKeyDictionary|\bid\("),
        (("",), r"\blocals\("),
    ],
    ids=[
        "only a study knows its period",
        "no files or printing",
        "no cache by identity",
        "no arguments by locals",
    ],
)
def test_no_module_holds(packages, forbidden):
    texts = sources(*packages)
    if forbidden == FILES_OR_PRINTING:
        del texts["flexagg/model/compiled.py"]  # Its job is the kernels' cache on disk.
    assert [path for path, text in texts.items() if re.search(forbidden, text)] == []


def command_options(command=main):
    yield from command.params
    for subcommand in getattr(command, "commands", {}).values():
        yield from command_options(subcommand)


IN_RELEASED_OUTPUTS = {
    "flexagg/formats/records/charging.py": {"--power", "--energy-unit"},
    "flexagg/formats/records/stays.py": {"--date-order"},
    "flexagg/formats/records/flexoffer.py": {"--consumption"},
}
"""An import's reasons and repairs are keys of its record, and keep their released wording."""
BELOW_API = (*BELOW_FILES, "studies", "formats", "store", "compat", "report")


@pytest.mark.parametrize("package", BELOW_API)
def test_no_module_below_the_api_names_a_flag(package):
    flags = {flag for option in command_options() for flag in option.opts}
    named = {
        path: flags.intersection(re.findall(r"--[a-z][a-z-]*", text))
        for path, text in sources(package).items()
    }
    assert {
        path: found for path, found in named.items() if found - IN_RELEASED_OUTPUTS.get(path, set())
    } == {}


def messages(source):
    """Each string but the docstrings. A value in an f-string is written as X."""
    nodes = list(ast.walk(ast.parse(source)))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            yield "".join(
                part.value if isinstance(part, ast.Constant) else "X" for part in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


def test_every_argument_that_a_message_names_exists():
    public = {name: getattr(flexagg, name) for name in flexagg.__all__}
    arguments = {
        name: set(inspect.signature(value).parameters)
        for name, value in public.items()
        if inspect.isfunction(value)
    }
    known = {"plugin"}.union(*arguments.values())
    unknown = []
    for path, source in sources("").items():
        for text in messages(source):
            names = set(re.findall(r"`([a-z_]+)=", text)) - known
            for function, listed in re.findall(r"`([a-z_]+)\(([^`]*)\)`", text):
                given = set(re.findall(r"([a-z_]+)=", listed))
                names |= given - arguments[function] if function in arguments else {function}
            unknown += [(path, name) for name in names]
    assert unknown == []
