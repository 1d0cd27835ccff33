"""The manual's commands and examples run, and its links lead somewhere."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import flexagg
from tests.helpers import ROOT, shared, write_prices

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("results/*.md")),
    ROOT / "results/replay/README.md",
]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))


def commands(block):
    """Each command, and the output that is shown below it."""
    return re.findall(r"(?ms)^\$ flexagg (.*?)\n(.*?)(?=^\$|\Z)", block)


def file_states():
    """Each file below the working folder, with what changes when it is written or replaced."""
    stats = {path: path.stat() for path in Path().rglob("*") if path.is_file()}
    return {(path, (stat.st_ino, stat.st_mtime_ns)) for path, stat in stats.items()}


@pytest.fixture
def users_files(cli, no_figures):
    write_prices("2017.csv")
    write_prices("2024.csv", "2024-09-20", days=37)
    Path("sessions.csv").write_text(
        "arrival,departure,energy_kwh\n"
        + "".join(
            f"2024-10-{day} {16 + n % 7}:10,2024-10-{day + 1} 07:00,{5 + n}\n"
            for day in range(14, 25)
            for n in range(20)
        )
    )


def assert_runs(cli, command, shown):
    """It writes the files that it names, prints no missing number, and prints what the page shows."""
    before = file_states()
    result = cli(command if shown else command.replace("40000", "400"))
    written = {name for path, _ in file_states() - before for name in path.parts}
    wrote = result.stdout.partition("Wrote ")[2]
    first = Path(wrote.split()[0].rstrip(":,")).name
    assert {first, *re.findall(r"\w+\.(?:csv|json|png|html)\b", wrote)} <= written, command
    assert not re.search(r"\b(nan|inf|None)\b|=`", result.output), command
    if shown:
        # On another processor, round-off can break a tie differently.
        assert NUMBER.sub("", result.stdout).split() == NUMBER.sub("", shown).split()
        ours, theirs = (
            [float(number.replace(",", "")) for number in NUMBER.findall(text)]
            for text in (result.stdout, shown)
        )
        assert ours == pytest.approx(theirs, rel=0.002, abs=0.11)


def commands_of(page):
    return [pair for block in blocks(page, "console") for pair in commands(block)]


@pytest.mark.parametrize(
    "page",
    [
        f"docs/{name}.md"
        for name in ("trading-day", "sweep", "replay", "limits", "drivers", "impact")
    ],
)
def test_the_commands_run(cli, users_files, page):
    assert len(commands_of(page)) >= 4
    for command, _ in commands_of(page):
        assert_runs(cli, command, "")


@pytest.mark.parametrize("page", ["docs/first-experiment.md", "docs/first-report.md"])
def test_a_tutorial_runs_from_start_to_end_as_shown(cli, no_figures, page):
    shutil.copytree(ROOT / "examples", "examples")
    write_prices("2024.csv", "2024-01-01", days=90)
    assert sum(bool(shown) for _, shown in commands_of(page)) >= 2
    for command, shown in commands_of(page):
        assert_runs(cli, command + " --jobs 1" * command.startswith(("sweep", "replay")), shown)
    named = re.findall(r"`(results/run/[^`]*)`", (ROOT / page).read_text(encoding="utf-8"))
    assert named
    assert [name for name in named if not Path(name).exists()] == []


def test_the_readme_shows_the_real_output_on_2017(cli, no_figures):
    shutil.copy(shared("prices/dk-2017.csv"), "2017.csv")
    assert [command for command, _ in commands_of("README.md")] == [
        "generate",
        "aggregate --algo dp",
        "evaluate --prices 2017.csv",
    ]
    for command, shown in commands_of("README.md"):
        assert cli(command).stdout == shown


def test_the_first_python_example_runs(users_files, capsys):
    Path("example.py").write_text(blocks("docs/api.md", "python")[0])
    runpy.run_path("example.py")
    assert capsys.readouterr().out.count("optimal") >= 3


def test_the_examples_of_records_are_read(cli, no_figures):
    for text, energy_kwh in zip(blocks("docs/records.md", "csv"), (55, 8.1), strict=True):
        Path("example.csv").write_text(text)
        assert cli.json("import example.csv")["energy_kwh"] == pytest.approx(energy_kwh)


def test_the_api_page_names_the_whole_api():
    table = (ROOT / "docs/api.md").read_text(encoding="utf-8").partition("| Names | For |")[2]
    table = table.partition("\n\n")[0]
    named = re.findall(r"(?m)^\| (`.*`) \| ", table)
    assert sorted(re.findall(r"\w+", " ".join(named))) == flexagg.__all__
    assert all(getattr(flexagg, name) for name in flexagg.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_no_table_is_empty(page):
    text = page.read_text(encoding="utf-8")
    assert "-->\n<!-- end" not in text
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"(?m)^#+ (.*)", (page.parent / target).read_text(encoding="utf-8")
            )
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
