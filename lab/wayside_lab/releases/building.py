"""Making a release's manifest from an engineer's file or folder."""

import ast
from pathlib import Path
from typing import Any

from packaging.version import InvalidVersion, Version
from pydantic import Field

from wayside import InputError
from wayside.protocol.release import MAX_FILES, MAX_UNPACKED_BYTES, Manifest
from wayside.settings import Strict, read_toml, validate
from wayside_agent.loading import entry_file, load_criterion
from wayside_agent.updates.versions import named_files
from wayside_criteria.registry import BUILT_IN

RECIPE_FILE = "release.toml"

_IDENTITY = ("name", "version", "signal")
_SECRET_MARK = b"PRIVATE KEY-----"


class Recipe(Strict):
    criterion: str | None = None
    """For a release of settings alone: the name of a criterion that the boxes already have."""
    version: str | None = None
    """The release's version, if not the one in the code. A release of settings alone needs one."""
    signal: str | None = None
    """For settings of a criterion that is not built in: its kind of signal."""
    requires: list[str] = Field(default_factory=list)
    """Packages that a box must have, such as "scikit-learn>=1.5"."""
    compare_with: str | None = None
    """The criterion that a shadow is compared with, if not the active version of this one."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Settings for every box. They replace those of the same name in a box's config."""
    boxes: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """For a box's name, settings that replace those above. They stay through later releases that do not name them."""
    reset: dict[str, list[str]] = Field(default_factory=dict)
    """For a box's name, settings of its own from earlier releases that are to end."""


def build_manifest(path: Path, overrides: Recipe) -> Manifest:
    """`path` is a criterion's file or folder, a recipe's TOML file, or a built-in criterion's name."""
    recipe, files = Recipe(), {}
    if str(path) in BUILT_IN and not path.exists():
        recipe.criterion = str(path)
    elif not path.exists():
        raise InputError(f"{path}: there is no such file, folder or built-in criterion")
    elif path.suffix == ".toml":
        recipe = validate(Recipe, read_toml(path), path)
        if recipe.criterion is None:
            raise InputError(f"{path}: name the criterion that these settings are for, or build the code's folder")
    elif path.is_dir():
        files = _files_in(path)
        if (path / RECIPE_FILE).exists():
            recipe = validate(Recipe, read_toml(path / RECIPE_FILE), path / RECIPE_FILE)
    else:
        files = {entry_file(path).name: _read(path)}
    recipe = _merged(recipe, overrides)
    identity = _identity_of_code(path) if recipe.criterion is None else _identity_of_settings(recipe, path)
    identity["version"] = recipe.version or identity["version"]
    try:
        Version(identity["version"])
    except InvalidVersion:
        raise InputError(
            f"{path}: boxes cannot order the version {identity['version']!r}. Use one like 1.2.0."
        ) from None
    _check_settings(recipe, path)
    if not path.is_dir():
        for settings in (recipe.settings, *recipe.boxes.values()):
            _carry_files(settings, path.parent, files)
    entry = None if recipe.criterion else "." if path.is_dir() else path.name
    content = {"requires": recipe.requires, "settings": recipe.settings, "box_settings": recipe.boxes, "files": files}
    content["box_resets"] = recipe.reset
    return validate(Manifest, {**identity, **content, "entry": entry, "compare_with": recipe.compare_with}, path)


def _merged(recipe: Recipe, overrides: Recipe) -> Recipe:
    return recipe.model_copy(
        update={
            "version": overrides.version or recipe.version,
            "compare_with": overrides.compare_with or recipe.compare_with,
            "requires": recipe.requires + overrides.requires,
            "settings": recipe.settings | overrides.settings,
            "reset": {
                box: recipe.reset.get(box, []) + overrides.reset.get(box, [])
                for box in sorted({*recipe.reset, *overrides.reset})
            },
            "boxes": {
                box: recipe.boxes.get(box, {}) | overrides.boxes.get(box, {})
                for box in sorted({*recipe.boxes, *overrides.boxes})
            },
        }
    )


def _files_in(folder: Path) -> dict[str, bytes]:
    """All but hidden files, caches, tests, recordings and earlier releases."""
    files = {}
    for file in sorted(folder.rglob("*")):
        parts = file.relative_to(folder).parts
        is_left_out = (
            any(part.startswith(".") or part in ("__pycache__", "tests") for part in parts)
            or file.match("test_*.py")
            or file.suffix in (".pyc", ".release", ".capture")
            or parts == (RECIPE_FILE,)
        )
        if is_left_out or file.is_dir():
            continue
        if not file.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{file} is a link that leaves the folder. Copy the file in, or remove the link.")
        files["/".join(parts)] = _read(file)
        if len(files) > MAX_FILES:
            raise InputError(f"{folder}: a release holds at most {MAX_FILES} files")
    return files


def _carry_files(settings: dict[str, Any], folder: Path, files: dict[str, bytes]) -> None:
    """Add the files that these settings name, such as a map, and name them as a box will find them."""
    for key, file in named_files(settings, folder).items():
        content = _read(file)
        if files.setdefault(file.name, content) != content:
            raise InputError(f"{file}: the release already has another file called {file.name}. Rename one.")
        settings[key] = file.name


def _read(file: Path) -> bytes:
    try:
        if file.stat().st_size > MAX_UNPACKED_BYTES:
            raise InputError(f"oversized: {file} has more than {MAX_UNPACKED_BYTES} bytes")
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    if content.startswith(b"-----BEGIN") and _SECRET_MARK in content:
        raise InputError(f"{file} is a private key, and would be sent to every box. Move it out of the folder.")
    return content


def _identity_of_code(path: Path) -> dict[str, Any]:
    """Read from the source where it is spelt out there, so that building runs none of the code."""
    entry = entry_file(path)
    try:
        tree = ast.parse(entry.read_bytes(), entry.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{entry}: not valid Python: {error}") from None
    found = []
    for definition in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        constants = {
            target.id: node.value.value
            for node in definition.body
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant)
            for target in node.targets
            if isinstance(target, ast.Name) and target.id in _IDENTITY and isinstance(node.value.value, str)
        }
        found += [constants] if constants else []
    if len(found) == 1 and len(found[0]) == len(_IDENTITY):
        return dict(found[0])
    criterion = load_criterion(path)
    return {name: getattr(criterion, name) for name in _IDENTITY}


def _identity_of_settings(recipe: Recipe, path: Path) -> dict[str, Any]:
    signal = load_criterion(recipe.criterion).signal if recipe.criterion in BUILT_IN else recipe.signal
    if recipe.version is None:
        raise InputError(f"{path}: a release of settings needs a version of its own. Give one with --version.")
    if signal is None:
        raise InputError(f"{path}: {recipe.criterion!r} is not built in, so the recipe must give its signal")
    return {"name": recipe.criterion, "version": recipe.version, "signal": signal}


def _check_settings(recipe: Recipe, path: Path) -> None:
    """Names and values are checked here. Whether any are missing depends on each box's config."""
    if (recipe.criterion and recipe.criterion not in BUILT_IN) or not (recipe.settings or recipe.boxes):
        return
    model = load_criterion(recipe.criterion or path).Settings
    folder = path if path.is_dir() else path.parent
    for box, settings in {"": {}, **recipe.boxes}.items():
        values = recipe.settings | settings
        values |= {key: str(file) for key, file in named_files(values, folder).items()}
        try:
            validate(model, values, f"{path}: settings{f' for {box}' if box else ''}")
        except InputError as error:
            if not all(line.endswith("is required") for line in str(error).splitlines()):
                raise
