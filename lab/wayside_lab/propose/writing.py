"""A finding as a criterion's folder: `band_ratio.py`, followed by a subclass with the rule as its defaults."""

import inspect
import json
from pathlib import Path
from string import Template

import numpy as np
import tomlkit

from wayside.family import signal_named
from wayside_lab.propose import band_ratio
from wayside_lab.propose.measuring import Measurements
from wayside_lab.propose.search import Finding
from wayside_lab.scaffold.writing import CONTRACT_TEST, class_name, name_of_test, write_folder

_LINE_ROOM_DB = 6.0


def write_proposal(folder: Path, name: str, signal: str, label: str, measured: Measurements, finding: Finding) -> None:
    rule = finding.rules[0]
    defaults = {key: getattr(rule, key) for key in ("band", "over", "threshold_db", "above")}
    defaults |= {"line_hz": measured.line_hz, "window_s": measured.window_s}
    incumbent = signal_named(signal).incumbents.get(label)
    files = {name_of_test(name): CONTRACT_TEST.format(imports="")}
    if incumbent:
        # Where the line sinks towards the noise, as a carrier does under a good shunt, any ratio to it rises.
        lines_db = measured.decibels[measured.positive, measured.bands.index(1)]
        defaults["least_line_db"] = round(float(np.quantile(lines_db, 0.02)) - _LINE_ROOM_DB, 1)
        files["release.toml"] = tomlkit.dumps({"compare_with": incumbent})
    kind, title = name.replace("-", "_"), class_name(name)
    summary = f"Detects {label} by {rule}: {finding.held_out_accuracy:.1%} right on captures held out of the fit."
    template = Template(Path(__file__).with_name("criterion.py.template").read_text(encoding="utf-8"))
    proposal = template.substitute(
        class_name=f"My{title}" if hasattr(band_ratio, title) else title,
        summary=f'""{_literal(summary)}""',
        name=name,
        signal=signal,
        kind=kind,
        # The incumbent's own kind, so that a shadow can be compared with it and the console knows it.
        alarm_kind=label if incumbent else kind,
        cause=_literal(f"{label}: {rule.measure} is {'high' if rule.above else 'low'}"),
        settings="\n".join(_setting(key, value) for key, value in defaults.items()),
    )
    write_folder(folder, {**files, "criterion.py": f"{inspect.getsource(band_ratio)}\n\n{proposal}"})


def _setting(key: str, value: object) -> str:
    field = band_ratio.BandRatio.Settings.model_fields[key]
    annotation = inspect.formatannotation(field.annotation)
    return f'        {key}: {annotation} = {value!r}\n        """{field.description}"""'


def _literal(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
