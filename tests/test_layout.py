"""Rules of the layout that import-linter cannot state."""

import re

import pytest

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


@pytest.mark.parametrize(
    ("packages", "forbidden"),
    [
        ((*BELOW_FILES[1:], "formats"), r"PERIOD_H|studies\.period"),
        ((*BELOW_FILES, "studies"), r"\bprint\(|\bopen\(|import (click|pathlib)|from pathlib"),
        (("",), r"WeakKeyDictionary|\bid\("),
    ],
    ids=["only a study knows its period", "no files or printing", "no cache by identity"],
)
def test_no_module_holds(packages, forbidden):
    assert [path for path, text in sources(*packages).items() if re.search(forbidden, text)] == []
