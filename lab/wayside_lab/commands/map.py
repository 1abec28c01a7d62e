"""Import and inspect track maps."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import BaseModel

from wayside import InputError
from wayside.cli import new_app
from wayside.output.durable import write_durably
from wayside.output.text import printable

if TYPE_CHECKING:
    from wayside.track_map import Network

app = new_app("Import and inspect track maps.")

Source = Annotated[
    str, typer.Argument(metavar="MAP", help="A Wayside map, GeoJSON, .osm, .osm.pbf, Overpass JSON, or `sample`.")
]


@app.command("import")
def import_map(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="FILE.json", help="Where to write Wayside's own map.")],
    railway: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="OpenStreetMap's railway=KIND. [default: rail, narrow_gauge, light_rail]"),
    ] = None,
) -> None:
    """Turn an OpenStreetMap or GeoJSON file into a map, and say what could not be used."""
    from wayside.track_map import Network, load_map
    from wayside.track_map.osm import RAILWAYS

    if out.resolve() == Path(source).resolve():
        raise InputError(f"--out {out} would overwrite the source")
    track_map = load_map(source, railway or RAILWAYS)
    write_json(out, track_map)
    _summarise(Network(track_map))


@app.command()
def show(
    source: Source,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Also draw it.")] = None,
) -> None:
    """List a map's tracks and switches."""
    from wayside.track_map import Network, load_map

    network = Network(load_map(source))
    print(f"{'track':<20}{'length_m':>10}{'chainage_m':>22}  first point")
    for name, line in network.lines.items():
        chainage = f"{line.chainage_m(0):.0f} to {line.chainage_m(line.length_m):.0f}"
        first = ", ".join(f"{value:.6f}" for value in line.track.points[0][:: -1 if network.map.geographic else 1])
        print(f"{printable(name):<20}{line.length_m:>10.1f}{chainage:>22}  {first}")
    print(f"\n{'switch':<20}{'toe':<20}{'left':<20}right")
    for switch in network.map.switches:
        print(
            " ".join(f"{printable(name):<19}" for name in (switch.id, switch.toe[0], switch.left[0], switch.right[0]))
        )
    print()
    _summarise(network)
    if plot is not None:
        from wayside_lab.plots.onboard import save_map

        save_map(network, plot)


def write_json(path: Path, model: BaseModel) -> None:
    try:
        write_durably(path, model.model_dump_json(exclude_none=True).encode() + b"\n", mode=0o644)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _summarise(network: "Network") -> None:
    length_km = sum(line.length_m for line in network.lines.values()) / 1000
    print(f"{len(network.lines)} tracks, {length_km:.1f} km, {len(network.map.switches)} switches")
    notes = defaultdict(list)
    for note in network.map.notes:
        kind, _, detail = note.partition(": ")
        notes[kind].append(detail)
    for kind, details in notes.items():
        print(f"{printable(kind)} ({len(details)})", *(f"  {printable(detail)}" for detail in details), sep="\n")
