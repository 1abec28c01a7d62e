"""An editable copy of a built-in criterion, with every module of its family that it needs."""

import ast
import inspect
import sys
from pathlib import Path

import tomlkit

from wayside import InputError
from wayside.settings import nearest
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_lab._imports import imports
from wayside_lab.releases.building import RECIPE_FILE
from wayside_lab.scaffold.writing import CONTRACT_TEST, check_name, name_of_test, write_folder

_Edit = tuple[ast.stmt, str]


def copy_built_in(folder: Path, name: str, built_in: str) -> None:
    """The copy's modules import each other relatively, so that it runs its own code and not the installed."""
    check_name(name)
    if built_in not in BUILT_IN:
        raise InputError(f"there is no built-in criterion {built_in!r}. {nearest(built_in, BUILT_IN)}")
    original = load_criterion(built_in)
    entry = sys.modules[original.__module__]
    package, entry_file = entry.__package__ or "", Path(inspect.getfile(entry))
    root = entry_file.parent
    files = {
        name_of_test(name): CONTRACT_TEST.format(imports=""),
        RECIPE_FILE: tomlkit.dumps({"compare_with": built_in}),
    }
    waiting, seen = [entry_file], {entry_file}
    while waiting:
        file = waiting.pop()
        place = file.relative_to(root)
        source = file.read_text(encoding="utf-8")
        tree = ast.parse(source)
        edits = [_renaming(tree, original.__name__, name, built_in)] if file == entry_file else []
        for node, modules in imports(tree, ".".join([package, *place.parent.parts])) if package else ():
            inside = [module.split(".")[package.count(".") + 1 :] for module in modules if _is_in(module, package)]
            needed = {found for parts in inside for found in _files_of(root, parts)} - seen
            waiting += needed
            seen |= needed
            if isinstance(node, ast.ImportFrom) and _is_in(modules[0], package):
                target = [] if entry_file in _files_of(root, inside[0]) else inside[0]
                edits.append((node, _relative(node, source, list(place.parent.parts), target)))
        files["criterion.py" if file == entry_file else place.as_posix()] = _edited(source, edits)
    write_folder(folder, files)


def _is_in(module: str, package: str) -> bool:
    return f"{module}.".startswith(f"{package}.")


def _files_of(root: Path, parts: list[str]) -> list[Path]:
    """The module with this path below `root`, and the packages on the way to it."""
    paths = [root.joinpath(*parts[:end], "__init__.py") for end in range(1, len(parts) + 1)]
    paths += [root.joinpath(*parts).with_suffix(".py")] if parts else []
    return [path for path in paths if path.is_file()]


def _relative(node: ast.ImportFrom, source: str, here: list[str], target: list[str]) -> str:
    shared = max(end for end in range(len(here) + 1) if here[:end] == target[:end])
    names = (ast.get_source_segment(source, node) or "").partition(" import ")[2]
    return f"from {'.' * (1 + len(here) - shared)}{'.'.join(target[shared:])} import {names}"


def _renaming(tree: ast.Module, class_name: str, name: str, built_in: str) -> _Edit:
    for definition in tree.body:
        if isinstance(definition, ast.ClassDef) and definition.name == class_name:
            for node in definition.body:
                if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "name":
                    return node, f'name = "{name}"\n{" " * node.col_offset}copied_from = "{built_in}"'
    raise InputError(f"{built_in} cannot be copied: its class {class_name} does not spell out its name")


def _edited(source: str, edits: list[_Edit]) -> str:
    lines = source.split("\n")
    for node, text in sorted(edits, key=lambda edit: -edit[0].lineno):
        lines[node.lineno - 1 : node.end_lineno] = [" " * node.col_offset + text]
    return "\n".join(lines)
