"""YAML files checked against a schema, with errors that name the line and key."""

import copy
import difflib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from bsctl._support.text import key_name, line_error, open_text
from bsctl.errors import InputError

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_VALUES = 200_000

Key = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_INDENT = re.compile(r"([ \t]+)[^\s#]")
_TAB = "has a tab in its indentation; indent with spaces only"
_MAY_BE_EMPTY = ("string_type", "model_type", "dict_type")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class Section(BaseModel):
    """A part of a settings file: frozen, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass
class Document:
    """The plain data of a settings file.

    Attributes:
        file: The file, for messages.
        data: Its nested dictionaries, lists and values.
        lines: The line that each key stands on.
        stray_tab: The first line that is indented with a tab, if others are indented with spaces.
    """

    file: Path
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    stray_tab: int | None = None

    def parse(self, model: type[Model], at: Key = ()) -> Model:
        """Return the section under the keys `at` as a `model`.

        A text or a section that is left empty, such as `description:`, counts as not given.
        """
        data = self.data
        for part in at:
            data = data.get(part) or {}
        data = copy.deepcopy(data)
        while True:
            try:
                # Strict JSON takes a list for a tuple, but neither "6" nor true for a number.
                return model.model_validate_json(json.dumps(data), strict=True)
            except ValidationError as failure:
                errors = failure.errors()
            if not sum(_remove_if_empty(data, error) for error in errors):
                error = min(errors, key=lambda error: error["type"] != "extra_forbidden")
                raise self.error((*at, *error["loc"]), _cause(model, error))

    def error(self, key: Key, cause: str) -> InputError:
        """Return an error that names `key` and its line."""
        known = (key[:length] for length in range(len(key), 0, -1) if key[:length] in self.lines)
        name = ".".join(map(str, key))
        line = self.lines.get(next(known, ()), 1)
        if self.stray_tab:
            cause += f". Line {self.stray_tab} {_TAB}"
        return line_error(self.file, line, f"{name}: {cause}" if name else cause)


def in_plain_words(cause: str) -> str:
    """Shorten pydantic's message to what a value should have been."""
    cause = cause.removeprefix("Value error, ").partition(", unable to")[0]
    return (
        cause.replace("Input ", "it ").replace("a valid ", "a ").replace("a integer", "an integer")
    )


def read_yaml(file: Path) -> Document:
    """Return the mapping in `file`. No tag builds an object, and no key may repeat.

    YAML forbids tabs in the indentation. They are read as four spaces, which is right for a file
    that has them throughout. Where that fails, the error names the tab.
    """
    with open_text(file, MAX_BYTES) as stream:
        typed = stream.read().replace("\xa0", " ").rstrip("\x1a")
    document, text = Document(file, stray_tab=_stray_tab(typed)), typed.expandtabs(4)
    try:
        _check_size(file, text)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = f"not valid YAML: {error.problem}"
        if tab := document.stray_tab or _tab_on(typed, line):
            raise line_error(file, tab, f"this line {_TAB} (line {line} is {cause})") from None
        raise line_error(file, line, cause) from None
    except yaml.YAMLError:
        raise InputError(f"{file} is not a text file. Check the path.") from None
    if not isinstance(root, yaml.MappingNode):
        raise line_error(file, 1, "expected lines of the form 'key: value'")
    document.data = _plain(root, (), document)
    return document


_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _stray_tab(text: str) -> int | None:
    indents = [match[1] if (match := _INDENT.match(line)) else "" for line in text.split("\n")]
    tabbed = [number for number, indent in enumerate(indents, 1) if "\t" in indent]
    return tabbed[0] if tabbed and any(" " in indent for indent in indents) else None


def _tab_on(text: str, line: int) -> int | None:
    return (
        line if any(found.startswith("\t") for found in text.split("\n")[line - 1 : line]) else None
    )


def _remove_if_empty(data: Any, error: Mapping[str, Any]) -> bool:
    """Remove the key that `error` is about, if it stands for a text or a section and is empty."""
    if error["input"] is not None or error["type"] not in _MAY_BE_EMPTY or not error["loc"]:
        return False
    *parents, name = error["loc"]
    for parent in parents:
        data = data.get(parent) if isinstance(data, dict) else None
    if not isinstance(data, dict) or name not in data:
        return False
    del data[name]
    return True


def _cause(model: type[BaseModel], error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        return "unknown key" + _suggestion(model, error["loc"])
    if error["type"] == "missing":
        return "this is required"
    if error["type"] == "value_error":
        return str(error["msg"]).removeprefix("Value error, ")
    wanted = error["msg"].replace("valid array", "list").replace("an object", "keys")
    return f"{wanted[0].lower()}{wanted[1:]}; found {json.dumps(error['input']):.40}"


def _check_size(file: Path, text: str) -> None:
    depth = aliases = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_DEPTH or aliases > MAX_ALIASES:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise line_error(
                file, line, f"the limits are {MAX_DEPTH} levels and {MAX_ALIASES} aliases"
            )


def _plain(node: yaml.Node, key: Key, document: Document) -> Any:
    document.lines.setdefault(key, node.start_mark.line + 1)
    if len(key) > MAX_DEPTH or len(document.lines) > MAX_VALUES:
        raise document.error(
            key[:1], f"the limits are {MAX_DEPTH} levels and {MAX_VALUES:,} values"
        )
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*key, index), document) for index, item in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        mapping = {}
        for label, value in node.value:
            if not isinstance(label, yaml.ScalarNode):
                raise document.error(key, "a key must be a plain word")
            name = key_name(label.value)
            first = document.lines.get((*key, name))
            document.lines[*key, name] = label.start_mark.line + 1
            if name in mapping:
                raise document.error((*key, name), f"repeated key, first on line {first}")
            mapping[name] = _plain(value, (*key, name), document)
        return mapping
    return node.value if getattr(node, "style", None) else _scalar(node.value, key, document)


def _scalar(text: str, key: Key, document: Document) -> Any:
    """Read an unquoted value. YAML 1.1 would take 28e9 for text and 010 for eight."""
    number = text.replace("\u2212", "-")
    if _THOUSANDS.fullmatch(number):
        readings = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise document.error(key, f"{text} is ambiguous; write {readings}")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number.replace(",", "."))
    return None if text.lower() in ("", "~", "null") else _WORDS.get(text.lower(), text)


def _suggestion(model: type[BaseModel], key: Key) -> str:
    for part in key[:-1]:
        inner = model.model_fields[str(part)].annotation
        options = (inner, *getattr(inner, "__args__", ()))
        model = next(o for o in options if isinstance(o, type) and issubclass(o, BaseModel))
    known = list(model.model_fields)
    if close := difflib.get_close_matches(str(key[-1]), known, 1):
        return f"; did you mean {close[0]}"
    return f"; the keys here are {', '.join(known)}" if known else "; none is expected here"
