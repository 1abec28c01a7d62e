"""Railways from OpenStreetMap's XML and PBF files, and from Overpass JSON."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

from wayside.errors import InputError, MissingExtraError
from wayside.track_map.junctions import Junction, Way, build_map
from wayside.track_map.model import TrackMap

RAILWAYS = ("rail", "narrow_gauge", "light_rail")
_OTHER_TRACKS = ("tram", "subway", "monorail", "funicular", "miniature", "preserved", "disused", "construction")

_Drawn = tuple[str, list[Any], bool]
"""A way's id, its nodes, and whether it is a bridge."""


def import_osm(path: Path, railways: Collection[str] = RAILWAYS) -> TrackMap:
    try:
        import osmium
    except ModuleNotFoundError:
        raise MissingExtraError("Reading OpenStreetMap files", "maps") from None
    junctions: dict[Hashable, Junction] = {}
    skipped: Counter[str] = Counter()
    # Editors give new nodes negative ids, which osmium's own index of locations drops, so there are two passes.
    try:
        named = {".osm", ".pbf"} & {suffix.lower() for suffix in path.suffixes[-2:]}
        source = path if named else osmium.io.File(str(path), "osm")
        drawn = []
        for way in osmium.FileProcessor(source, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("railway")):
            assert isinstance(way, osmium.osm.Way)
            if (kind := way.tags["railway"]) in railways:
                drawn.append((str(way.id), [node.ref for node in way.nodes], way.tags.get("bridge", "no") != "no"))
            elif kind in (*RAILWAYS, *_OTHER_TRACKS):
                skipped[kind] += 1
        wanted = {node for _, nodes, _ in drawn for node in nodes}
        nodes_in_file = osmium.FileProcessor(source, osmium.osm.NODE)
        if min(wanted, default=0) > 0:
            nodes_in_file = nodes_in_file.with_filter(osmium.filter.IdFilter(wanted))
        points = {}
        for node in nodes_in_file:
            assert isinstance(node, osmium.osm.Node)
            if node.id in wanted and node.location.valid():
                points[node.id] = (node.lon, node.lat)
                junctions[node.id] = Junction(node.tags.get("ref", f"n{node.id}"), node.tags.get("railway") == "switch")
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"not a readable OpenStreetMap file ({error})") from None
    return _joined(drawn, points, junctions, skipped, railways)


def _import_overpass(document: Mapping[str, Any], railways: Collection[str] = RAILWAYS) -> TrackMap:
    """The JSON of the Overpass API: ways with their nodes (`out body; >; out;`), or with their points (`out geom;`)."""
    drawn: list[_Drawn] = []
    points: dict[Hashable, tuple[float, float]] = {}
    junctions: dict[Hashable, Junction] = {}
    skipped: Counter[str] = Counter()
    seen = set()
    if "error" in str(document.get("remark", "")):
        raise InputError(f"Overpass did not finish this reply: {str(document['remark'])[:200]}")
    if not isinstance(document["elements"], list):
        raise InputError("its 'elements' are not a list")
    for number, element in enumerate(document["elements"], start=1):
        try:
            tags, id = element.get("tags") or {}, element["id"]
            if element["type"] == "node":
                points[id] = _place(element)
                # `out skel` gives a node again, without its tags.
                if tags or id not in junctions:
                    junctions[id] = Junction(str(tags.get("ref", f"n{id}")), tags.get("railway") == "switch")
            elif element["type"] == "way" and tags.get("railway") in railways and id not in seen:
                seen.add(id)
                places = [one and _place(one) for one in element.get("geometry", [])]
                nodes = element.get("nodes") or places
                points |= {node: place for node, place in zip(nodes, places, strict=False) if place}
                drawn.append((str(id), nodes, tags.get("bridge", "no") != "no"))
            elif element["type"] == "way" and id not in seen and tags.get("railway") in (*RAILWAYS, *_OTHER_TRACKS):
                skipped[tags["railway"]] += 1
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(f"element {number} is not an OpenStreetMap node or way with a valid place") from None
    if drawn and not any(node in points for _, nodes, _ in drawn for node in nodes):
        raise InputError("its ways have no points. End the Overpass query with: (._;>;); out body;")
    junctions = {node: Junction(f"n{node}") for node in points if isinstance(node, int)} | junctions
    return _joined(drawn, points, junctions, skipped, railways)


def _place(element: Mapping[str, Any]) -> tuple[float, float]:
    longitude, latitude = float(element["lon"]), float(element["lat"])
    if not (abs(longitude) <= 180 and abs(latitude) <= 90):
        raise ValueError
    return longitude, latitude


def _joined(
    drawn: list[_Drawn],
    points: Mapping[Any, tuple[float, float]],
    junctions: Mapping[Hashable, Junction],
    skipped: Counter[str],
    railways: Collection[str],
) -> TrackMap:
    ways: list[Way] = []
    notes: list[str] = []
    for name, nodes, bridge in drawn:
        if missing := sum(node not in points for node in nodes):
            notes.append(f"clipped way: {name} has {missing} of its {len(nodes)} nodes outside the file")
        for inside, group in groupby((node for node, _ in groupby(nodes)), key=points.__contains__):
            if inside and len(run := list(group)) > 1:
                ways.append(Way(name, [points[node] for node in run], list(run), bridge))
    notes += [f"other railway: {count} ways of railway={kind} left out" for kind, count in skipped.items()]
    if not ways:
        found = f" It has railway={', '.join(skipped)}: choose with --railway." if skipped else ""
        raise InputError(f"there is no track tagged railway={' or '.join(railways)}.{found}")
    return build_map(ways, junctions, True, notes)
