"""Finding a criterion's class, by built-in name or in a user's file or folder."""

import hashlib
import importlib.util
import re
import sys
import traceback
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType

from wayside import Criterion, InputError
from wayside.block import SIGNALS
from wayside.criterion import LABEL_PATTERN
from wayside.settings import nearest
from wayside_criteria.registry import BUILT_IN


def load_criterion(name_or_path: str | Path) -> type[Criterion]:
    """The class. Loading a path runs its code in this process, so released code is loaded only in the sandbox."""
    if isinstance(name_or_path, str) and name_or_path in BUILT_IN:
        built_in: type[Criterion] = resolve_name(BUILT_IN[name_or_path])
        return built_in
    path = Path(name_or_path)
    if not path.exists():
        raise InputError(f"{str(path)!r} is neither a built-in criterion nor a file. {nearest(str(path), BUILT_IN)}")
    criterion = _only_criterion(_import(path), path)
    _check_identity(criterion, path)
    return criterion


def entry_file(path: Path) -> Path:
    """The file that defines the criterion: the path itself, or in a folder `__init__.py`, `criterion.py` or the only
    module that is not a test."""
    if not path.is_dir():
        if path.suffix != ".py":
            raise InputError(f"{path}: a criterion is a .py file or a folder")
        return path
    for name in ("__init__.py", "criterion.py"):
        if (path / name).is_file() and (path / name).stat().st_size:
            return path / name
    modules = [file for file in path.glob("*.py") if not file.name.startswith(("test_", "conftest", "__init__"))]
    if len(modules) != 1:
        raise InputError(f"{path}: cannot tell which file holds the criterion. Name it criterion.py or __init__.py.")
    return modules[0]


def _import(path: Path) -> ModuleType:
    entry = entry_file(path).resolve()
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


def _only_criterion(module: ModuleType, path: Path) -> type[Criterion]:
    found = {
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Criterion) and value.__module__.startswith(module.__name__)
    }
    leaves = [one for one in found if not any(other is not one and issubclass(other, one) for other in found)]
    if len(leaves) != 1:
        names = ", ".join(sorted(leaf.__name__ for leaf in leaves)) or "none"
        raise InputError(f"{path}: expected one subclass of wayside.Criterion, found {names}")
    return leaves[0]


def _check_identity(criterion: type[Criterion], path: Path) -> None:
    for attribute in ("name", "version", "signal"):
        value = getattr(criterion, attribute, None)
        if not isinstance(value, str) or not re.fullmatch(LABEL_PATTERN, value):
            raise InputError(
                f"{path}: {criterion.__name__}.{attribute} must be text of up to 64 letters, digits and . _ + -"
            )
    if criterion.signal not in SIGNALS:
        raise InputError(f"{path}: there is no signal {criterion.signal!r}. {nearest(criterion.signal, SIGNALS)}")
