"""A recording in place of the simulated site."""

from pathlib import Path
from typing import Any

from wayside import InputError
from wayside.settings import validate
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_drivers.files.recording import Recording

BOX = "replay"


def replay_source(paths: list[Path], use: str, settings: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The source for a box's config. Whatever `analyse` would refuse at its start is refused here."""
    criterion = load_criterion(use)
    described = {"paths": [str(path.absolute()) for path in paths]} | {
        k: v for k, v in options.items() if v is not None
    }
    recording = Recording(validate(Recording.Settings, described, "the command line"))
    stream = recording.open()
    settings = {**recording.origin.settings_for(criterion), **settings}
    try:
        Engine(criterion, settings, stream)
    except InputError as error:
        raise InputError(f"{paths[0]}: {error}") from None
    # The box works in its own folder, and TOML has no null.
    anchored = {
        key: str(Path(value).absolute())
        if isinstance(value, str) and len(value) < 256 and Path(value).is_file()
        else value
        for key, value in settings.items()
        if value is not None
    }
    return {
        "name": "recording",
        "driver": "file",
        "signal": stream.signal or criterion.signal,
        "settings": described,
        "criterion": [{"use": use if use in BUILT_IN else str(Path(use).absolute()), "settings": anchored}],
    }
