"""Write a simulated track-circuit recording, with its truth."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app

app = new_app()


@app.command()
def simulate(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A name, or a site's .toml file. Omit it for the list.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .capture, .wav or .flac file. [default: SCENARIO.capture]")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Each seed is another circuit and other trains.")] = None,
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", help="[default: the scenario's own]")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting of the simulator, such as system or rate_hz."),
    ] = None,
) -> None:
    """Write a simulated track-circuit recording, with its truth."""
    from wayside.settings import parse_assignments
    from wayside_drivers.track_circuit.export import export
    from wayside_drivers.track_circuit.scenarios import SCENARIOS, site_of

    if scenario is None:
        print("\n".join(_listing()))
        return
    if duration is not None and not 0.1 <= duration <= 86400:
        raise InputError("--duration must be from 0.1 to 86400 seconds")
    values = parse_assignments(settings or []) | ({} if seed is None else {"seed": seed})
    site = site_of(scenario, values)
    duration_s = duration or (SCENARIOS[scenario].duration_s if scenario in SCENARIOS else 60.0)
    out = out or Path(f"{Path(scenario).stem}.capture")
    written = export(site, duration_s, out)
    print(f"Wrote {' and '.join(map(str, written))}: {duration_s:g} s, simulated.")
    if out.suffix.lower() != ".capture":
        print(f"Analyse it with --full-scale {site.full_scale_v:g}. Only a .capture holds the relay's state.")


def _listing() -> Iterator[str]:
    from wayside_drivers.track_circuit.scenarios import SCENARIOS

    for name, scenario in SCENARIOS.items():
        yield f"{name:<23}{scenario.duration_s:>5g} s  {scenario.summary}"
