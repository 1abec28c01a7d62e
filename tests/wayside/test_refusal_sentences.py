"""A refusal says in words what is wanted."""

import ast
import importlib
import re
from pathlib import Path
from typing import Literal

import pytest
from pydantic import Field

from wayside import InputError
from wayside._refusals import FORMS
from wayside.captures.header import Label
from wayside.settings import Strict, validate
from wayside_agent.config import AgentConfig

ROOT = Path(__file__).resolve().parents[2]


class Limit(Strict):
    level_mv: float = Field(gt=0.5)


class Example(Strict):
    size: int | Literal["auto"] = 1
    limits: Limit | list[Limit] = Field(default_factory=list)
    by_name: dict[str, int] = Field(default_factory=dict)
    odd: str = Field("x", pattern="^x+$")


def refusal(model, **values):
    with pytest.raises(InputError) as caught:
        validate(model, values, "file")
    return str(caught.value)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"size": "big"}, "size: it must be a whole number, or 'auto'"),
        ({"limits": {"level_mv": 0}}, "limits.level_mv: it must be greater than 0.5"),
        ({"limits": [{"level_mv": 1}, {"level_mv": "x"}]}, "limits[1].level_mv: it must be a number"),
        ({"limits": {}}, "the setting 'limits.level_mv' is required"),
        ({"by_name": {"Gare": 0.5}}, "by_name.Gare: it must be a whole number"),
        ({"odd": "y"}, "odd: it is not in the form that is needed"),
    ],
)
def test_it_names_the_users_key_once_and_no_validator(values, expected):
    assert refusal(Example, **values) == f"file: {expected}"


def test_a_bad_name_is_told_what_a_name_may_hold():
    box = refusal(AgentConfig, box="Gare du Nord").splitlines()[0]
    assert box.startswith("file: box: it must be up to 64 letters") and "no spaces" in box
    assert "no punctuation" in refusal(Label, name="wet rail!", start_s=0, end_s=1)


def test_every_pattern_in_wayside_has_its_words():
    patterns = set()
    for path in ROOT.glob("*/wayside*/**/*.py"):
        if not path.relative_to(ROOT).parts[0].startswith((".", "tests")) and "pattern=" in (text := path.read_text()):
            for node in ast.walk(ast.parse(text)):
                if isinstance(node, ast.keyword) and node.arg == "pattern" and isinstance(node.value, ast.Constant):
                    patterns.add(node.value.value)
    for module, name in (("protocol.topics", "BOX"), ("criterion", "LABEL"), ("result", "NAME")):
        patterns.add(getattr(importlib.import_module(f"wayside.{module}"), f"{name}_PATTERN"))
    assert {each for each in patterns if each.startswith("^")} == FORMS.keys()
    assert not [words for words in FORMS.values() if re.search(r"[\[\]^$\\{}]", words)]
