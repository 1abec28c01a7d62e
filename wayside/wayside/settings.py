"""Checking settings and config files, with errors that name the key."""

import codecs
import difflib
import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from wayside._refusals import Refusal, refusals
from wayside.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_DEEPEST = 50
_TOO_DEEP = f"its tables or lists are nested more than {_DEEPEST} deep"


class Strict(BaseModel):
    """A model for what users write: unknown keys and non-finite numbers are errors, docstrings describe fields."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests what `word` should have been."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none to choose from."


def validate(model: type[Model], values: Mapping[str, Any], where: object) -> Model:
    """Build `model`, or raise an InputError with a line for each bad key. Values are not echoed: some are secret."""
    if model.model_config.get("extra") != "allow":
        for key in values:
            if key not in _keys(model):
                raise InputError(f"{where}: unknown setting {key!r}. {nearest(key, _keys(model))}")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        lines = [f"{where}: {_explain(model, refusal)}" for refusal in refusals(error.errors(), values)]
        raise InputError("\n".join(lines)) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` arguments. A VALUE is JSON or a bare word."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{assignment!r} is not of the form KEY=VALUE")
        try:
            values[key.strip()] = json.loads(text)
        except ValueError:
            values[key.strip()] = text
        except RecursionError:
            raise InputError(f"{key.strip()}: {_TOO_DEEP}") from None
        _check_depth(values[key.strip()], key.strip())
    return values


def read_text(path: Path) -> str:
    """A text file as editors save it: UTF-8, or UTF-16 or UTF-32 with a byte-order mark, with any line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not valid UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not text, or is UTF-16 with no byte-order mark. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    _check_depth(values, path)
    return values


def _check_depth(value: Any, where: object) -> None:
    level = [value]
    for _ in range(_DEEPEST):
        nested = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [item for items in nested for item in items]
    if level:
        raise InputError(f"{where}: {_TOO_DEEP}")


def _keys(model: type[BaseModel]) -> set[str]:
    return {field.alias or name for name, field in model.model_fields.items()}


def _explain(model: type[BaseModel], refusal: Refusal) -> str:
    if refusal.kind == "extra_forbidden":
        *owner, key = refusal.key
        return f"unknown setting {refusal.path!r}. {nearest(str(key), _keys(_owner(model, owner)))}"
    if refusal.kind == "missing":
        return f"the setting {refusal.path!r} is required"
    return refusal.text


def _owner(model: type[BaseModel], location: Iterable[str | int]) -> type[BaseModel]:
    """The nested model that holds the keys at `location`."""
    for part in location:
        if part in model.model_fields:
            model = _first_model(model.model_fields[str(part)].annotation) or model
    return model


def _first_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_first_model, get_args(annotation))), None)
