"""Every setting in force on a box, with where it came from.

The defaults of released code are not listed, because that code runs only in its sandbox.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from wayside.protocol._remote import Setting
from wayside_agent._remote.overlay import InForce, dotted
from wayside_agent.config import AgentConfig
from wayside_agent.workers.protocol import Version

Running = Sequence[tuple[str, bool, Version]]
"""Each criterion's source, whether it is a shadow, and its version."""


def settings_of(
    config: AgentConfig, in_force: InForce, path: Path, running: Running, plugins: Mapping[str, Mapping[str, Any]]
) -> Iterator[Setting]:
    """`plugins` is what `defaults` has said. Secrets are still in the values."""
    given = dict(dotted(in_force.values))

    def origin_of(key: str) -> str:
        if key in in_force.orders:
            return f"config order {in_force.orders[key]}"
        return str(path) if key in given else "default"

    def filled(prefix: str, plugin: str, values: Mapping[str, Any], origins: Mapping[str, str]) -> Iterator[Setting]:
        for key, value in {**plugins.get(plugin, {}).get("defaults", {}), **values}.items():
            origin = origins.get(key, origin_of("source")) if key in values else "default"
            yield Setting(key=f"{prefix}.{key}", value=value, origin=origin)

    for key, value in dotted(config.model_dump(mode="json", exclude={"source"})):
        yield Setting(key=key, value=value, origin=origin_of(key))
    for source in config.source:
        prefix = f"source.{source.name}"
        for key, value in source.model_dump(mode="json", exclude={"name", "settings", "criterion"}).items():
            origin = origin_of("source") if key in source.model_fields_set else "default"
            yield Setting(key=f"{prefix}.{key}", value=value, origin=origin)
        yield from filled(f"{prefix}.settings", f"driver {source.driver}", source.settings, {})
        for _, is_shadow, version in (one for one in running if one[0] == source.name):
            here = f"{prefix}.{'shadow' if is_shadow else 'criterion'}.{version.name}"
            origin = f"release {version.version}" if version.release else origin_of("source")
            yield Setting(key=f"{here}.version", value=version.version, origin=origin)
            yield from filled(f"{here}.settings", f"criterion {version.use}", version.settings, version._origins)
