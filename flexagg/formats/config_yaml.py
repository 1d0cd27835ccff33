"""Read settings from YAML, and name the line of each fault.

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

from flexagg.compat.names import RELEASED_NAMES
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.text import decode, read_bytes

MAX_BYTES = 1_000_000
MAX_VALUES = 20_000
"""A value counts each time that an alias repeats it."""
MAX_DEPTH = 20

_RELEASED_KEYS = {new: old for names in RELEASED_NAMES.values() for old, new in names.items()}

Place = tuple[str | int, ...]
"""The keys and list indices that lead from the top of the document to one value."""


def read_config(path: Path | str, *, section: str | None = None, preset: str = "paper") -> Config:
    """Read and check a settings file.

    Parameters
    ----------
    path : Path or str
        A YAML file, such as `configs/paper.yaml`.
    section : str, optional
        If given, the file may hold this section's keys alone, without its heading.
    preset : str
        The market whose rules the file changes, unless the file names another. If this is left at
        "paper" and the file names none, a function that is given the result uses its own default
        market, as it does when it is given the file.

    Returns
    -------
    Config
        The settings, with defaults for those that the file leaves out.

    Raises
    ------
    InputError
        If a setting is unknown or invalid. The message lists the faults by line.
    """
    path = Path(path)
    document = _Document(path)
    given = document.read()
    if not isinstance(given, dict):
        raise InputError(
            f"{path}: line 1: write settings as `key: value`, as in configs/paper.yaml."
        )
    if not given:
        logging.getLogger(__name__).warning("%s holds no settings, so the defaults apply.", path)
    bare = section is not None and not given.keys() & Config.model_fields.keys()
    whole = {section: given} if bare else given
    try:
        return Config.model_validate({"market": {}, **whole}, context={"preset": preset})
    except ValidationError as error:
        faults = sorted(document.explain(detail, bare=bare) for detail in error.errors())
        raise InputError.listing(path, [f"line {line}: {text}" for line, text in faults]) from None


def read_yaml(path: Path) -> tuple[Any, dict[Place, int]]:
    """Return any YAML file as dicts, lists, strings and `None`, and the line of each value."""
    document = _Document(path)
    return document.read(), document.lines


def cause(detail: ErrorDetails) -> str:
    """Return why pydantic refused a value, in plainer words and with a hint where there is one."""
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
    """A YAML reader that enforces the size limits and records the line of each value."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Place, int] = {}
        self.values = 0

    def read(self) -> Any:
        """Return the YAML as dicts, lists, strings and `None`."""
        text = decode(read_bytes(self.path, MAX_BYTES), self.path)
        text = text.replace("\xa0", " ").expandtabs(4)
        try:
            # Check the depth first, because composing the nodes recurses.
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
        """Return the line of a refused value, and a message with its name and the cause.

        If the file is a `bare` section, the name leaves out the section's heading.
        """
        place: Place = ()
        steps = detail["loc"][1:] if bare else detail["loc"]
        # A step that is not in the file, such as pydantic's tag for a distribution, is skipped.
        for step in steps:
            for written in (step, _RELEASED_KEYS.get(str(step), step)):
                if (*place, written) in self.lines:
                    place = (*place, written)
                    break
        named = (*place, detail["loc"][-1]) if detail["type"] == "missing" else place
        name = ".".join(map(str, named)) or "the file"
        return self.lines.get(place, 1), f"{name}: {cause(detail)}"

    def _plain(self, node: yaml.Node, place: Place, depth: int) -> Any:
        """Convert the node at `place` and all below it to plain values, and record their lines."""
        self._count(node.start_mark.line + 1, depth)
        self.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [
                self._plain(item, (*place, index), depth + 1)
                for index, item in enumerate(node.value)
            ]
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(line, "a key must be a plain word")
            if key.value in mapping:
                raise self._error(line, f"{key.value} is set twice; remove one")
            self.lines[(*place, key.value)] = line
            mapping[key.value] = self._plain(value, (*place, key.value), depth + 1)
        # YAML's merge key, "<<", brings in the entries of another mapping as defaults.
        merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
        # A section whose lines are all commented out is an empty one.
        empty_sections = {
            key
            for key in mapping
            if not place and key in Config.model_fields and mapping[key] is None
        }
        return {
            key: value for key, value in {**merged, **mapping}.items() if key not in empty_sections
        }

    def _count(self, line: int, depth: int) -> None:
        """Count one more value, and refuse the file if it has too many or nests too deeply."""
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise self._error(line, f"over the limit of {limits}, aliases expanded; simplify it")

    def _error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {text}.")
