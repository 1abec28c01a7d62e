"""From a release to the version that a worker runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wayside.protocol._site_settings import setters
from wayside.protocol.release import Release
from wayside.protocol.signing import RefusedError
from wayside_agent.workers.protocol import Version
from wayside_criteria.registry import BUILT_IN


def version_of(
    release: Release,
    folder: Path,
    box: str = "",
    configured: Version | None = None,
    earlier: Sequence[tuple[Release, Path]] = (),
) -> Version:
    """`folder` holds the unpacked files. Settings are the site's, then the release's, then those for this box,
    whether from this release or from the `earlier` ones."""
    manifest = release.manifest
    site, readable = _anchored(configured) if configured else ({}, [])
    if manifest.entry is not None:
        use = str(folder / manifest.entry)
    elif configured and configured.use not in BUILT_IN:
        use = configured.use
        readable.append(use)
    elif manifest.name in BUILT_IN:
        use = manifest.name
    else:
        raise RefusedError(f"missing code: it has only settings, and this box has no criterion {manifest.name!r}")
    settings = {**site, **manifest.settings}
    origins = dict.fromkeys(manifest.settings, f"release {manifest.version}")
    layers = [*earlier, (release, folder)]
    for key, index in setters((one.manifest for one, _ in layers), box).items():
        giver, its_folder = layers[index]
        settings[key] = giver.manifest.box_settings[box][key]
        origins[key] = f"release {giver.manifest.version}, for this box"
        file = named_files({key: settings[key]}, its_folder).get(key)
        # The sandbox lets the criterion read this file, so it must be one that the release brought.
        if giver is not release and file and file.resolve().is_relative_to(its_folder.resolve()):
            settings[key] = str(file)
            readable.append(str(file))
    about = (release.id, tuple(readable), manifest.compare_with, origins)
    return Version(manifest.name, manifest.version, use, str(folder), settings, *about)


def named_files(settings: dict[str, Any], folder: Path) -> dict[str, Path]:
    """The settings that name a file, counted from `folder`."""
    texts = {key: value for key, value in settings.items() if isinstance(value, str) and len(value) < 256}
    return {key: folder / text for key, text in texts.items() if (folder / text).is_file()}


def _anchored(configured: Version) -> tuple[dict[str, Any], list[str]]:
    """The site's settings with the files that they name made absolute, and those files."""
    files = {key: str(file) for key, file in named_files(configured.settings, Path(configured.folder)).items()}
    return {**configured.settings, **files}, list(files.values())
