"""Show what a recording holds, and how it was understood."""

import json
import logging
from typing import Annotated, Any

import typer

from wayside.cli import new_app
from wayside.output.text import printable
from wayside_lab.commands import _recordings as flags

app = new_app()

_MOST_LISTED = 12


@app.command(help=__doc__)
def info(
    paths: flags.Paths,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
    channel: flags.Channel = None,
    full_scale: flags.FullScale = None,
    rate: flags.Rate = None,
    spacing: flags.Spacing = None,
    relay: flags.Relay = None,
    column: flags.Column = None,
    timezone: flags.Timezone = None,
    start: flags.Start = None,
) -> None:
    from wayside.settings import validate
    from wayside_drivers.files.recording import Recording
    from wayside_lab._inventory import inventory

    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    described = flags.described(full_scale, rate, spacing, relay, channel, timezone, start)
    described |= {"paths": paths, "columns": flags.column_names(column)}
    facts = inventory(Recording(validate(Recording.Settings, described, "the command line")))
    if as_json:
        print(json.dumps(facts, indent=2, ensure_ascii=False))
    else:
        print("\n".join(printable(f"{title:<10}{text}".rstrip()) for title, text in _lines(facts)))


def _lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
    files, gaps = len(facts["files"]), facts["gaps"]
    missing_s = (facts["length"] - facts["samples"]) / facts["rate_hz"]
    spacing = f", {facts['spacing_m']:.6g} m apart" if facts["spacing_m"] else ""
    lines = [
        ("format", facts["format"] + f", {files} files" * (files > 1)),
        ("rate", f"{facts['rate_hz']:.10g} Hz"),
        ("length", f"{facts['duration_s']:.8g} s, with {facts['samples']:,} samples"),
        ("start", facts["start"] or "not stated. Give --start to get results in UTC."),
        *([("end", facts["end"])] if facts["end"] else []),
        ("gaps", f"{facts['gap_count']}, {missing_s:.8g} s in all" if gaps else "none"),
        *_some([f"at {gap['start_s']:.8g} s for {gap['duration_s']:.8g} s: {gap['cause']}" for gap in gaps]),
        ("clipping", _clipping(facts)),
        ("channels", f"{facts['channels']}{spacing}" + "".join(f", with {name}" for name in facts["side_signals"])),
        *_some([_channel(one) for one in facts["by_channel"]]),
    ]
    for title, texts in (("carriers", map(_carrier, facts["carriers"])), ("notes", facts["notes"])):
        lines += [(title * (k == 0), text) for k, text in enumerate(texts)]
    lines += [("system", f"probably {facts['system']}")] if facts["system"] else []
    return lines + [("next", facts["command"])] * bool(facts["command"])


def _some(texts: list[str]) -> list[tuple[str, str]]:
    shown = texts if len(texts) <= _MOST_LISTED else [*texts[: _MOST_LISTED // 2], "…", texts[-1]]
    return [("", text) for text in shown]


def _channel(one: dict[str, Any]) -> str:
    unit, name = f" {one['unit']}" if one["unit"] else "", f" ({one['name']})" if one["name"] else ""
    if one["rms"] is None:
        return f"{one['channel']}{name}: no values"
    missing = f", {one['missing']:,} values missing" if one["missing"] else ""
    return (
        f"{one['channel']}{name}: from {one['least']:.5g} to {one['greatest']:.5g}{unit}, rms {one['rms']:.5g}{missing}"
    )


def _clipping(facts: dict[str, Any]) -> str:
    clipped = [
        f"{one['clipped']:,} samples of channel {one['channel']}" for one in facts["by_channel"] if one["clipped"]
    ]
    found = ", ".join(clipped[:_MOST_LISTED]) or "none"
    if facts["full_scale"]:
        return found
    return f"perhaps {found}, which have flat tops" if clipped else "none seen; the full scale is not known"


def _carrier(one: dict[str, Any]) -> str:
    keyed = f", keyed ±{one['shift_hz']:g} Hz at {one['tone_hz']:g} Hz" if one["tone_hz"] else ""
    carrier = f"{one['carrier_hz']:g} Hz" if one["carrier_hz"] else "a direct voltage"
    return f"channel {one['channel']}: {carrier} at {one['rms_mv']:.4g} mV{keyed}"
