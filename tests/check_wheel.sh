#!/usr/bin/env bash
# Install the wheel in a new environment outside the checkout, and run the main job there.
set -euo pipefail
export FLEXAGG_OFFLINE=1
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m venv "$work/venv"
pip=("$work/venv/bin/pip" --quiet --disable-pip-version-check)
"${pip[@]}" wheel --no-deps --wheel-dir "$work" "$root"
"${pip[@]}" install --no-compile --constraint "$root/requirements-dev.txt" "$work"/flexagg-*.whl
cd "$work"
PATH="$work/venv/bin:$PATH"

{
    echo time_utc,DK1
    for hour in {0..23}; do printf '2017-01-01T%02d:00Z,%d\n' "$hour" $((20 + hour)); done
} > 2017.csv
flexagg generate
flexagg aggregate --algo dp
flexagg evaluate --prices 2017.csv
flexagg generate --size 50 --run trading
flexagg bid --date 2001-03-01 --prices synthetic --algo timer --run trading
python - <<'END'
import json, pathlib, flexagg
assert pathlib.Path(flexagg.__file__).with_name("py.typed").exists()
costs = json.loads(pathlib.Path("results/run/evaluation.json").read_text())["strategies"]
assert costs["optimal"]["cost_eur"] <= costs["dp"]["cost_eur"] < costs["plug_in"]["cost_eur"]
END
