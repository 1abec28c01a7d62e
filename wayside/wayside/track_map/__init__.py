"""Tracks, switches and chainage: the map's file, its importers, and routes over it."""

from wayside.track_map.files import MapSetting, load_map
from wayside.track_map.model import TrackMap
from wayside.track_map.network import Network, Passage
from wayside.track_map.route import Route
from wayside.track_map.start import Start

__all__ = ["MapSetting", "Network", "Passage", "Route", "Start", "TrackMap", "load_map"]
