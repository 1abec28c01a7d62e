import json

import numpy as np
import pytest

from wayside import InputError
from wayside.tables import Number, read_table
from wayside.track_map import Network, Passage, Start, TrackMap, load_map
from wayside.track_map.plane import Plane


def line(name, *points):
    return {"type": "Feature", "properties": {"id": name}, "geometry": {"type": "LineString", "coordinates": points}}


def from_geojson(tmp_path, *features, encoding="utf-8"):
    path = tmp_path / "net.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding=encoding)
    return load_map(path)


def notes_of(track_map, kind):
    return [note for note in track_map.notes if note.startswith(kind)]


MAIN = line("main", (1000, 0), (1100, 0), (1300, 0))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_line_that_ends_on_another_is_a_switch(tmp_path, encoding):
    track_map = from_geojson(tmp_path, MAIN, line("spur", (1300, 20), (1100, 0.05)), encoding=encoding)
    network = Network(track_map)
    (switch,) = track_map.switches
    assert (switch.toe, switch.left, switch.right) == (("main", "end"), ("spur", "end"), ("main.2", "start"))
    assert network.after["spur", True] == [(("main", False), Passage(switch.id, "trailing", "left"))]
    assert [network.lines["spur"].chainage_m(offset_m) for offset_m in (0, 201)] == pytest.approx([301, 100], abs=0.1)


def test_net_relations_say_which_lines_can_be_passed_between(tmp_path):
    def relation(other, navigability):
        ends = {"netelementA": "a", "positionOnA": 1, "netelementB": other, "positionOnB": 0}
        return {"type": "Feature", "geometry": None, "properties": {"id": "r", "navigability": navigability, **ends}}

    lines = [line("a", (1000, 0), (1100, 0)), line("b", (1100, 0), (1200, 0)), line("c", (1100, 0), (1200, 9))]
    track_map = from_geojson(tmp_path, *lines, relation("b", "both"), relation("c", "none"), relation("z", "both"))
    assert (track_map.switches, track_map.joints) == ([], [(("a", "end"), ("b", "start"))])
    assert len(notes_of(track_map, "relation left out")) == len(notes_of(track_map, "no way through: c")) == 1


@pytest.mark.parametrize(("tag", "switches"), [("switch", 2), ("railway_crossing", 0)])
def test_openstreetmap_slips_diamonds_and_clipped_ways(tmp_path, tag, switches):
    places = {-1: (0, 0), -2: (0, -2), -3: (0, 2), -4: (0.1, -2), -5: (-0.1, 2)}
    tags = f'<tag k="railway" v="{tag}"/><tag k="ref" v="V1"/>'
    nodes = [
        f'<node id="{node}" lat="{60 + north / 1000}" lon="{25 + east / 1000}">{tags * (node == -1)}</node>'
        for node, (north, east) in places.items()
    ]
    ways = [
        f'<way id="{way}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + f'<tag k="railway" v="{kind}"/></way>'
        for way, refs, kind in ((1, (-2, -1, -3, 99), "rail"), (2, (-4, -1, -5), "rail"), (3, (-2, -4), "tram"))
    ]
    (tmp_path / "yard.osm").write_text(f'<osm version="0.6">{"".join(nodes + ways)}</osm>')
    track_map = load_map(tmp_path / "yard.osm")
    assert len(track_map.switches) == switches
    assert sum(len(track.diamonds_m) for track in track_map.tracks) == 2 - switches
    assert len(notes_of(track_map, "slip simplified: V1")) == switches / 2
    assert notes_of(track_map, "clipped") == ["clipped way: 1 has 1 of its 4 nodes outside the file"]
    assert notes_of(track_map, "other railway") == ["other railway: 1 ways of railway=tram left out"]


def test_each_of_helsinkis_64_switches_is_imported_or_reported(shared_data):
    track_map = load_map(shared_data / "osm" / "Helsinki.osm.pbf")
    slips, left_out = (len(notes_of(track_map, kind)) for kind in ("slip simplified", "switch left out"))
    assert len(track_map.switches) - slips + left_out == 64
    assert left_out <= 2
    assert notes_of(track_map, "clipped way")
    assert TrackMap.model_validate_json(track_map.model_dump_json()) == track_map


def test_a_real_train_runs_on_one_route_of_the_infrabel_network(shared_data):
    network = Network(load_map(shared_data / "infrabel" / "network_airport.geojson"))
    assert (len(network.lines), network.map.notes) == (74, [])
    log = read_table(shared_data / "infrabel" / "log_28876_L36-B.csv", [Number("longitude"), Number("latitude")])
    fixes = network.plane.project(np.transpose([*log.numbers.values()]))[::20]
    start = Start(**{name: values[0] for name, values in log.numbers.items()}, heading_deg=260)
    routes = start.routes(network)[0][0].reaching(np.abs(np.diff(fixes)).sum())
    assert min(max(min(leg.line.nearest(fix)[1] for leg in one.legs) for fix in fixes) for one in routes) < 4


def test_lengths_are_those_of_the_ellipsoid():
    # At 60° north a degree of latitude is 111,412 m, and one of longitude 55,800 m.
    points = [(25, 59.995), (25, 60.005), (24.995, 60), (25.005, 60)]
    south, north, west, east = Plane(points, True).project(points)
    assert [north - south, east - west] == pytest.approx([1114.12j, 558.0], abs=0.02)


TRACK = {"id": "a", "points": [[0, 0], [1, 1]]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ({"name": 1}, "neither a Wayside map nor GeoJSON"),
        ({"format": 2}, "upgrade Wayside"),
        ({"tracks": [TRACK, TRACK]}, "'a' is given twice"),
        ({"tracks": [TRACK], "joints": [[["a", "end"], ["b", "start"]]]}, "'b', which is not in the map"),
        ({"type": "FeatureCollection", "features": []}, "no LineString"),
        (line("a", (0, 0), (float("nan"), 1)), "feature 1 .* finite coordinates"),
        ({**MAIN, "crs": "EPSG:3857"}, "Web Mercator"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "bad.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=rf"(?s)bad\.json.*{message}"):
        load_map(tmp_path / "bad.json")


CROSS = {1: (4.0, 50.0), 2: (4.002, 50.0), 3: (4.004, 50.0), 4: (4.0, 50.0002), 5: (4.004, 49.9998)}


@pytest.mark.parametrize("form", ["body", "geom"])
@pytest.mark.parametrize("tags", [{}, {"railway": "switch", "ref": "7"}])
def test_overpass_json_and_a_four_way_node_with_no_switch(tmp_path, form, tags):
    places = {id: {"lon": lon, "lat": lat} for id, (lon, lat) in CROSS.items()}
    elements = [{"type": "node", "id": 2, **places[2], "tags": tags}]
    for id, nodes in ((10, [1, 2, 3]), (11, [4, 2, 5])):
        geometry = {"geometry": [places[node] for node in nodes]} if form == "geom" else {}
        elements.append({"type": "way", "id": id, "nodes": nodes, "tags": {"railway": "rail"}, **geometry})
    elements += [{"type": "node", "id": id, **place} for id, place in places.items() if form == "body"]
    (tmp_path / "export.json").write_text(json.dumps({"version": 0.6, "elements": elements}))
    track_map = load_map(tmp_path / "export.json")
    assert Network(track_map).lines["10"].length_m == pytest.approx(143.4, abs=0.5)
    assert [switch.id for switch in track_map.switches] == (["7a", "7b"] if tags else [])
    assert ["n2 at 50.000000, 4.002000" in note for note in notes_of(track_map, "four-way")] == [True] * (not tags)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?><railML version="3.2"/>', "railML.*GeoJSON"),
        ('{"version": "3.4.13", "track_sections": []}', "RailJSON.*GeoJSON"),
        ('{"elements": [{"type": "way", "id": 1, "nodes": [1, 2], "tags": {"railway": "rail"}}]}', "no points"),
        ('{"elements": [{"type": "node", "id": 1, "lat": 99, "lon": 0}]}', "element 1"),
    ],
)
def test_a_map_of_another_kind_is_named(tmp_path, text, message):
    (tmp_path / "infra").write_text(text)
    with pytest.raises(InputError, match=message):
        load_map(tmp_path / "infra")
