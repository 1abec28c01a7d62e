"""Writing a new criterion's folder."""

import keyword
import re
from collections.abc import Mapping
from pathlib import Path

from wayside import InputError
from wayside.family import check_signal, signal_named
from wayside.protocol.wire import AGENT
from wayside_criteria.registry import BUILT_IN

CONTRACT_TEST = """\
from pathlib import Path

import pytest
{imports}
from wayside_lab.contract import CHECKS, Subject
from wayside_agent.loading import load_criterion

CRITERION = load_criterion(Path(__file__).parent)


@pytest.mark.parametrize("check", CHECKS)
def test_keeps_the_contract(check):
    CHECKS[check](Subject.on_example(CRITERION))
"""
_STARTER_TEST = """

def test_sees_the_level_fall():
    rate_hz = 1000
    samples = np.concatenate([np.full(3 * rate_hz, 1.0), np.full(3 * rate_hz, 0.05)])
    engine = Engine(CRITERION, {"window_s": 1.0, "limit": 0.2}, Stream(rate_hz, channels=1))
    results = engine.run([Block(samples, rate_hz)])
    states = [(result.sample, result.fields["state"]) for result in results if result.kind == "starter"]
    assert states == [(999, "high"), (3999, "low")]
"""
_STARTER_IMPORTS = """import numpy as np

from wayside import Block, Stream
from wayside_agent.engine import Engine"""
_TAKEN_CLASS_NAMES = (
    "Block",
    "Criterion",
    "Gap",
    "Result",
    "Stream",
    "Field",
    "Strict",
    "Windows",
    "Iterator",
    "Mapping",
    "Reduction",
    "Settings",
    "ClassVar",
)


def scaffold(folder: Path, name: str, signal: str) -> None:
    check_name(name)
    check_signal(signal)

    def filled(text: str) -> str:
        words = {
            'name = "starter"': f'name = "{name}"',
            "starter": name.replace("-", "_"),
            "Starter": class_name(name),
            "track_circuit": signal,
            "Field(1.0": f"Field({signal_named(signal).window_s}",
        }
        return re.sub("|".join(map(re.escape, words)), lambda match: words[match.group()], text)

    test = CONTRACT_TEST.format(imports=_STARTER_IMPORTS) + _STARTER_TEST
    source = Path(__file__).with_name("starter.py").read_text(encoding="utf-8")
    write_folder(folder, {"criterion.py": filled(source), name_of_test(name): filled(test)})


def check_name(name: str) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9_-]{0,47}", name):
        raise InputError(f"{name!r}: a criterion's name has up to 48 small letters, digits and dashes, a letter first")
    if name in (*BUILT_IN, AGENT):
        raise InputError(f"the name {name!r} is taken by a built-in criterion")


def class_name(name: str) -> str:
    title = "".join(word.capitalize() for word in re.split("[-_]", name))
    return f"My{title}" if title in _TAKEN_CLASS_NAMES or keyword.iskeyword(title) else title


def name_of_test(name: str) -> str:
    return f"test_{name.replace('-', '_')}.py"


def check_free(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and was left as it is. Choose another name, or give --out.")


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    check_free(folder)
    try:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
