"""Railways from OpenStreetMap's XML and PBF files."""

from collections import Counter
from collections.abc import Collection, Hashable
from itertools import groupby
from pathlib import Path

from wayside.errors import InputError, MissingExtraError
from wayside.track_map.junctions import Junction, Way, build_map
from wayside.track_map.model import TrackMap

RAILWAYS = ("rail", "narrow_gauge", "light_rail")
_OTHER_TRACKS = ("tram", "subway", "monorail", "funicular", "miniature", "preserved", "disused", "construction")


def import_osm(path: Path, railways: Collection[str] = RAILWAYS) -> TrackMap:
    try:
        import osmium
    except ModuleNotFoundError:
        raise MissingExtraError("Reading OpenStreetMap files", "maps") from None
    ways: list[Way] = []
    junctions: dict[Hashable, Junction] = {}
    notes: list[str] = []
    skipped: Counter[str] = Counter()
    # Editors give new nodes negative ids, which osmium's own index of locations drops, so there are two passes.
    try:
        drawn = []
        for way in osmium.FileProcessor(path, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("railway")):
            assert isinstance(way, osmium.osm.Way)
            if (kind := way.tags["railway"]) in railways:
                drawn.append((str(way.id), [node.ref for node in way.nodes], way.tags.get("bridge", "no") != "no"))
            elif kind in (*RAILWAYS, *_OTHER_TRACKS):
                skipped[kind] += 1
        wanted = {node for _, nodes, _ in drawn for node in nodes}
        nodes_in_file = osmium.FileProcessor(path, osmium.osm.NODE)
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
