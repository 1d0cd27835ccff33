"""Settings in YAML.

Scalars reach the settings as text, and each field converts its own. So YAML 1.1's surprises
cannot happen: `010` is ten, `1e3` is a number, and `19:00` is not 1140.
"""

import difflib
import logging
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.text import decode, read_bytes
from flexagg.released import RELEASED_NAMES

MAX_BYTES = 1_000_000
MAX_VALUES = 20_000
"""After aliases have been expanded."""
MAX_DEPTH = 20

_RELEASED_KEYS = {new: old for names in RELEASED_NAMES.values() for old, new in names.items()}

Place = tuple[str | int, ...]


def read_config(path: Path | str, *, section: str | None = None, preset: str = "paper") -> Config:
    """Read and check a settings file. It may be the bare content of `section`.

    Its market rules change `preset`, unless they name another.
    """
    path = Path(path)
    document = _Document(path)
    given = document.read(decode(read_bytes(path, MAX_BYTES), path))
    if not isinstance(given, dict):
        raise InputError(
            f"{path}: line 1: write settings as `key: value`, as in configs/paper.yaml."
        )
    if not given:
        logging.getLogger(__name__).warning("%s holds no settings, so the defaults apply.", path)
    bare = section is not None and not given.keys() & Config.model_fields.keys()
    whole = {section: given} if bare else given
    try:
        return Config.model_validate({"market": preset, **whole}, context={"preset": preset})
    except ValidationError as error:
        faults = sorted(document.explain(detail, bare=bare) for detail in error.errors())
        raise InputError.listing(path, [f"line {line}: {text}" for line, text in faults]) from None


def cause(detail: ErrorDetails) -> str:
    """Why a value was refused, in pydantic's words made plainer."""
    if detail["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(detail["loc"][-1]).lower(), _known_keys(), n=1)
        return "is not a setting here; " + (f"did you mean {close[0]}?" if close else "remove it")
    if detail["type"].startswith("union_tag"):
        return "needs `distribution:` with uniform, truncated_gaussian or choice; or one number"
    if detail["type"] == "missing":
        return "is missing; add it"
    text = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if detail["input"] is None:
        return "has no value; give one, or remove the line"
    return f"{text} (found {detail['input']!r:.60})" if isinstance(detail["input"], str) else text


def _known_keys() -> list[str]:
    schema = Config.model_json_schema()
    return [key for model in (schema, *schema["$defs"].values()) for key in model["properties"]]


class _Document:
    """Turns YAML into plain values within the limits, and remembers the line of each."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Place, int] = {}
        self.values = 0

    def read(self, text: str) -> Any:
        text = text.replace("\xa0", " ").expandtabs(4)
        try:
            depth = 0
            for event in yaml.parse(text, Loader=yaml.SafeLoader):
                depth += isinstance(event, yaml.CollectionStartEvent)
                depth -= isinstance(event, yaml.CollectionEndEvent)
                self._count(event.start_mark.line + 1 if event.start_mark else 1, depth)
            self.values = 0
            root = yaml.compose(text, Loader=yaml.SafeLoader)
        except InputError:
            raise
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise self._error(
                line, f"not YAML ({error.problem}); check the indents and colons"
            ) from None
        except (yaml.YAMLError, ValueError, OverflowError):
            raise self._error(
                1, "it holds characters that YAML forbids; save it as plain text"
            ) from None
        return {} if root is None else self._plain(root, (), 0) or {}

    def explain(self, detail: ErrorDetails, *, bare: bool) -> tuple[int, str]:
        """The line of a refused value, and its name with the cause."""
        place: Place = ()
        for step in detail["loc"][bare:]:
            for written in (step, _RELEASED_KEYS.get(str(step), step)):
                if (*place, written) in self.lines:  # Other steps name a kind of distribution.
                    place = (*place, written)
                    break
        named = (*place, detail["loc"][-1]) if detail["type"] == "missing" else place
        return self.lines.get(
            place, 1
        ), f"{'.'.join(map(str, named)) or 'the file'}: {cause(detail)}"

    def _plain(self, node: yaml.Node, place: Place, depth: int) -> Any:
        self._count(node.start_mark.line + 1, depth)
        self.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*place, n), depth + 1) for n, item in enumerate(node.value)]
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(line, "a key must be a plain word")
            if key.value in own:
                raise self._error(line, f"{key.value} is set twice; remove one")
            self.lines[(*place, key.value)] = line
            own[key.value] = self._plain(value, (*place, key.value), depth + 1)
        merged = own.pop("<<") if isinstance(own.get("<<"), dict) else {}
        # A section whose lines are all commented out is an empty one.
        empty = {
            key for key in own if not place and key in Config.model_fields and own[key] is None
        }
        return {key: value for key, value in {**merged, **own}.items() if key not in empty}

    def _count(self, line: int, depth: int) -> None:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise self._error(line, f"over the limit of {limits}, aliases expanded; simplify it")

    def _error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {text}.")
