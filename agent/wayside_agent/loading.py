"""Finding a criterion's class, by built-in name or in a user's file or folder."""

import re
from pathlib import Path
from pkgutil import resolve_name

from wayside import Criterion, InputError
from wayside._user_code import describe_exception as describe_exception
from wayside._user_code import entry_file as entry_file
from wayside._user_code import load_class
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
    criterion: type[Criterion] = load_class(path, Criterion, "criterion")
    _check_identity(criterion, path)
    return criterion


def _check_identity(criterion: type[Criterion], path: Path) -> None:
    for attribute in ("name", "version", "signal"):
        value = getattr(criterion, attribute, None)
        if not isinstance(value, str) or not re.fullmatch(LABEL_PATTERN, value):
            raise InputError(
                f"{path}: {criterion.__name__}.{attribute} must be text of up to 64 letters, digits and . _ + -"
            )
