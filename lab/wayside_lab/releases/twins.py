"""Finding shipped modules that will never run, because the release imports their installed twins."""

import ast
from collections.abc import Mapping
from pathlib import PurePosixPath

from wayside_criteria.registry import BUILT_IN
from wayside_lab._imports import imports


def twin_warnings(files: Mapping[str, bytes]) -> list[str]:
    """A sentence for each shipped module whose namesake is imported from a package of installed criteria."""
    installed = {reference.partition(":")[0].partition(".")[0] for reference in BUILT_IN.values()}
    sources = {path: content for path, content in files.items() if path.endswith(".py")}
    shipped = {PurePosixPath(path).stem: path for path in sources}
    warnings: dict[str, str] = {}
    for path, content in sources.items():
        try:
            tree = ast.parse(content)
        except (SyntaxError, ValueError):
            continue
        for module in (module for _, modules in imports(tree) for module in modules):
            parts = module.split(".")
            twin = shipped.get(parts[-1])
            # A file may well extend the installed module of its own name.
            if parts[0] in installed and twin not in (None, path):
                text = f"{path} imports the installed {module}, so changes to this release's {twin} do not reach it"
                warnings.setdefault(twin, text)
    return list(warnings.values())
