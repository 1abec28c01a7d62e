"""A finding as a criterion's folder: `band_ratio.py`, with the rule as its defaults."""

import json
import re
from pathlib import Path

import numpy as np
import tomli_w

from wayside.capture_labels import LOSS_OF_SHUNT
from wayside_agent.propose.measuring import Measurements
from wayside_agent.propose.search import Finding
from wayside_agent.scaffold.writing import CONTRACT_TEST, class_name, name_of_test, write_folder

_LINE_ROOM_DB = 6.0


def write_proposal(folder: Path, name: str, signal: str, label: str, measured: Measurements, finding: Finding) -> None:
    rule = finding.rules[0]
    defaults = {key: getattr(rule, key) for key in ("band", "over", "threshold_db", "above")}
    defaults |= {"line_hz": measured.line_hz, "window_s": measured.window_s}
    is_shunt = label == LOSS_OF_SHUNT and signal == "track_circuit"
    if is_shunt:
        # Under a good shunt the carrier sinks towards the noise, and any ratio to it rises. That is no lost train.
        lines_db = measured.decibels[measured.positive, measured.bands.index(1)]
        defaults["least_line_db"] = round(float(np.quantile(lines_db, 0.02)) - _LINE_ROOM_DB, 1)
    source = Path(__file__).with_name("band_ratio.py").read_text(encoding="utf-8")
    for key, value in defaults.items():
        source, count = re.subn(rf"^( {{8}}{key}: .+ = ).+$", rf"\g<1>{value!r}", source, flags=re.MULTILINE)
        assert count == 1, key
    words = {
        "band-ratio": name,
        "band_ratio": name.replace("-", "_"),
        "BandRatio": class_name(name).replace("Spectra", "MySpectra").replace("Band", "MyBand"),
        "track_circuit": signal,
        "SUMMARY": f"Detects {label} by {rule}: {finding.held_out_accuracy:.1%} right on captures held out of the fit.",
        '"CAUSE"': json.dumps(f"{label}: {rule.measure} is {'high' if rule.above else 'low'}", ensure_ascii=False),
    }
    files = {name_of_test(name): CONTRACT_TEST.format(imports="")}
    if is_shunt:
        # The built-in criteria's own kind, so that a shadow can be compared with them and the console knows it.
        words = {'"band_ratio"': f'"{LOSS_OF_SHUNT}"', **words}
        files["release.toml"] = tomli_w.dumps({"compare_with": "third-harmonic"})
    files["criterion.py"] = re.sub("|".join(words), lambda match: words[match.group()], source)
    write_folder(folder, files)
