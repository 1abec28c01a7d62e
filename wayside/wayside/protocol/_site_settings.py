"""A box's own settings outlast the releases that do not name them. The box and the supervisor both work them out.

They end with a rollback of their release, with `--reset-box`, or if that release was only a canary and is replaced.
"""

from collections.abc import Iterable

from wayside.protocol.release import Manifest


def setters(manifests: Iterable[Manifest], box: str) -> dict[str, int]:
    """For each setting of the box's own, which of these manifests gives its value. They come oldest first."""
    found: dict[str, int] = {}
    for index, manifest in enumerate(manifests):
        for key in manifest.box_resets.get(box, ()):
            found.pop(key, None)
        found |= dict.fromkeys(manifest.box_settings.get(box, ()), index)
    return found
