"""YAML files checked against a schema, with errors that name the line and key."""

import difflib
import json
import re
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
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class Section(BaseModel):
    """A part of a settings file: frozen, with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass
class Document:
    """Plain data, and the line of `file` that each key stood on."""

    file: Path
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)

    def parse(self, model: type[Model], at: Key = ()) -> Model:
        """Return the section under the keys `at` as a `model`."""
        data = self.data
        for part in at:
            data = data.get(part, {})
        try:
            # Strict JSON takes a list for a tuple, but neither "6" nor true for a number.
            return model.model_validate_json(json.dumps(data), strict=True)
        except ValidationError as errors:
            error = min(errors.errors(), key=lambda e: e["type"] != "extra_forbidden")
            key = (*at, *error["loc"])
            if error["type"] == "extra_forbidden":
                cause = "unknown key" + _suggestion(model, error["loc"])
            elif error["type"] == "missing":
                cause = "this is required"
            elif error["type"] == "value_error":
                cause = error["msg"].removeprefix("Value error, ")
            else:
                wanted = error["msg"].replace("valid array", "list").replace("an object", "keys")
                cause = f"{wanted[0].lower()}{wanted[1:]}; found {json.dumps(error['input']):.40}"
            raise self.error(key, cause) from None

    def error(self, key: Key, cause: str) -> InputError:
        known = (key[:length] for length in range(len(key), 0, -1) if key[:length] in self.lines)
        name = ".".join(map(str, key))
        line = self.lines.get(next(known, ()), 1)
        return line_error(self.file, line, f"{name}: {cause}" if name else cause)


def read_yaml(file: Path) -> Document:
    """Return the mapping in `file`. No tag builds an object, and no key may repeat."""
    with open_text(file, MAX_BYTES) as stream:
        text = stream.read().replace("\xa0", " ").rstrip("\x1a").expandtabs(4)
    document = Document(file)
    try:
        _check_size(file, text)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise line_error(file, line, f"not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{file} is not a text file. Check the path.") from None
    if not isinstance(root, yaml.MappingNode):
        raise line_error(file, 1, "expected lines of the form 'key: value'")
    document.data = _plain(root, (), document)
    return document


_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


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
