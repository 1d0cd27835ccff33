import pytest
import yaml

from flexagg import InputError, read_config
from flexagg.config import Config
from flexagg.market.rules import MARKETS
from tests.helpers import ROOT


def read(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    return read_config(tmp_path / "c.yaml")


def test_paper_yaml_shows_every_setting_at_its_default():
    path = ROOT / "configs/paper.yaml"
    assert read_config(path) == Config()
    shown = yaml.safe_load(path.read_text(encoding="utf-8"))
    for section, settings in Config():
        assert shown[section].keys() - {"preset"} == dict(settings).keys()


def test_nordpool_yaml_shows_every_rule_of_its_preset():
    path = ROOT / "configs/nordpool.yaml"
    assert read_config(path).market == MARKETS["nordpool"]
    shown = yaml.safe_load(path.read_text(encoding="utf-8"))["market"]
    assert shown.keys() - {"preset"} == dict(MARKETS["nordpool"]).keys()


def test_an_empty_file_gets_a_warning(tmp_path, caplog):
    assert read(tmp_path, "") == Config()
    assert "holds no settings" in caplog.text


def test_all_faults_come_in_one_message_with_their_lines(tmp_path):
    text = "fleet:\n  sise: 5\n  seed: yes\n  power_kw: {distribution: uniform, min: 3}\n"
    with pytest.raises(InputError) as error:
        read(tmp_path, text + "market:\n  slot_minutes: 20\n")
    lines = str(error.value).splitlines()
    assert lines[0].endswith("c.yaml has 4 faults:")
    assert lines[1] == "  line 2: fleet.sise: is not a setting here; did you mean size?"
    assert lines[2].startswith("  line 3: fleet.seed: must be a valid integer")
    assert lines[3] == "  line 4: fleet.power_kw.max: is missing; add it"
    assert lines[4] == "  line 6: market.slot_minutes: must be 60, 30 or 15 (found '20')"


def test_numbers_mean_what_they_say(tmp_path):
    config = read(tmp_path, "fleet: {seed: 010, size: 5_000, power_kw: 1e1}\nmarket:\n")
    assert (config.fleet.seed, config.fleet.size, config.fleet.power_kw.values) == (10, 5000, (10,))


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fleet:\n  size: 1\n  size: 2", "line 3: size is set twice"),
        ("fleet:\n  arrival_h: 19:00", "line 2: fleet.arrival_h"),
        ("fleet:\n  size:", "has no value"),
        ("fleet: [", "not YAML"),
        ("- 1", "key: value"),
        ("market: moon", "is no preset"),
        (LAUGHS, "over the limit"),
        ("a: &a [*a]", "over the limit"),
        ("[" * 5000, "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_released_name_is_read_and_its_fault_is_found_by_line(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text("market:\n  lot_kw: 50\n  most_orders: 3\n")
    assert read_config(path).market.max_orders == 3
    path.write_text("market:\n  lot_kw: 50\n  most_orders: 0\n")
    with pytest.raises(InputError, match=r"line 3: market\.most_orders: must be greater"):
        read_config(path)
    path.write_text("market:\n  max_orders: 2\n  most_orders: 3\n")
    with pytest.raises(InputError, match="most_orders and max_orders are one setting"):
        read_config(path)
