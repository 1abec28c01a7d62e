"""Loading a map from any kind of file, and the type of a setting that names one."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from wayside.errors import InputError, NewerFormatError
from wayside.settings import read_text, validate
from wayside.track_map.geojson import import_geojson
from wayside.track_map.model import FORMAT, TrackMap
from wayside.track_map.osm import RAILWAYS, _import_overpass, import_osm
from wayside.track_map.sample import SAMPLE, sample_map

_NOT_READ = "which Wayside does not read. Export the tracks as GeoJSON lines in WGS 84, or use OpenStreetMap."


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """An object that may state its `format`."""
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a JSON object")
    if isinstance(found := document.get("format"), int) and found > newest_format:
        raise NewerFormatError(path, found, newest_format)
    return document


def load_map(path: Path | str, railways: Collection[str] = RAILWAYS) -> TrackMap:
    """Wayside's own map file, GeoJSON, an OpenStreetMap file, Overpass JSON, or `sample` for the built-in line."""
    if str(path) == SAMPLE:
        return sample_map()
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    is_osm = bool({".osm", ".pbf"} & {suffix.lower() for suffix in path.suffixes[-2:]}) and "json" not in path.suffix
    head = _head(path)
    if re.search(rb"(?i)<(\w+:)?railml\b", head) or path.suffix.lower() in (".railml", ".railmlx"):
        raise InputError(f"{path}: this is railML, {_NOT_READ}")
    is_xml = head.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<")
    is_osm = (is_osm and not head.lstrip().startswith(b"{")) or (is_xml and b"<osm" in head)
    if is_xml and not is_osm:
        raise InputError(f"{path}: this is XML of another kind than OpenStreetMap's, {_NOT_READ}")
    document = {} if is_osm else read_json(path, FORMAT)
    if "track_sections" in document:
        raise InputError(f"{path}: this is RailJSON, {_NOT_READ}")
    if not is_osm and not {"type", "elements"} & set(document):
        if "tracks" not in document:
            raise InputError(f"{path}: neither a Wayside map nor GeoJSON, nor Overpass JSON")
        return validate(TrackMap, document, path)
    try:
        if "elements" in document:
            return _import_overpass(document, railways)
        return import_osm(path, railways) if is_osm else import_geojson(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(8192).replace(b"\0", b"").lstrip(b"\xff\xfe")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _loaded(value: Any) -> Any:
    if isinstance(value, dict) and "type" in value:
        return import_geojson(value)
    return load_map(value) if isinstance(value, str | Path) else value


MapSetting = Annotated[TrackMap, BeforeValidator(_loaded)]
"""What `load_map` takes, or the map itself."""
