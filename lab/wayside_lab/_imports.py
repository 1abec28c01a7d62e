"""The imports in a module's source."""

import ast
from collections.abc import Iterator
from importlib.util import resolve_name


def imports(tree: ast.AST, package: str = "") -> Iterator[tuple[ast.Import | ast.ImportFrom, list[str]]]:
    """Each import, with the absolute names that may be the modules it loads. Relative ones count from `package`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield node, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield node, [module, *(f"{module}.{alias.name}" for alias in node.names)]
