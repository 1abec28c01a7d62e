"""Loading a class, such as a criterion or a driver, from a user's file or folder."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from wayside.errors import InputError


def load_class(path: Path, base: type, what: str, name: str = "") -> Any:
    """The subclass of `base` with this name, or else the only one that nothing there derives from."""
    module = _import(path, what)
    found = {
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, base) and value.__module__.startswith(module.__name__)
    }
    if name:
        found = {one for one in found if one.__name__ == name}
    # A class that the entry file defines comes before those that it imports from its folder.
    found = {one for one in found if one.__module__ == module.__name__} or found
    leaves = [one for one in found if not any(other is not one and issubclass(other, one) for other in found)]
    if len(leaves) != 1:
        names = ", ".join(sorted(leaf.__name__ for leaf in leaves)) or "none"
        wanted = f"wayside.{base.__name__}" if what == "criterion" else f"{base.__module__}.{base.__name__}"
        raise InputError(f"{path}: expected one subclass of {wanted}{name and f' named {name}'}, found {names}")
    return leaves[0]


def entry_file(path: Path, what: str = "criterion") -> Path:
    """The file that defines the class: the path itself, or in a folder `__init__.py`, `criterion.py` or the only
    module that is not a test."""
    if not path.is_dir():
        if path.suffix != ".py":
            raise InputError(f"{path}: a {what} is a .py file or a folder")
        return path
    for name in ("__init__.py", f"{what}.py"):
        if (path / name).is_file() and (path / name).stat().st_size:
            return path / name
    modules = [file for file in path.glob("*.py") if not file.name.startswith(("test_", "conftest", "__init__"))]
    if len(modules) != 1:
        raise InputError(f"{path}: cannot tell which file holds the {what}. Name it {what}.py or __init__.py.")
    return modules[0]


def _import(path: Path, what: str) -> ModuleType:
    entry = entry_file(path, what).resolve()
    name = "wayside_user_" + hashlib.sha256(bytes(entry)).hexdigest()[:12]
    for stale in [module for module in sys.modules if module.partition(".")[0] == name]:
        del sys.modules[stale]
    # A folder is a package, so its modules reach each other with relative imports.
    locations = [str(entry.parent)] if path.is_dir() else None
    spec = importlib.util.spec_from_file_location(name, entry, submodule_search_locations=locations)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(entry.read_bytes(), entry, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: failed to load: {describe_exception(error)}") from error
    return module


def describe_exception(error: BaseException) -> str:
    """An exception on one line, with the innermost place outside installed libraries."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if "/lib/python" not in frame.filename and "<" not in frame.filename] or frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
