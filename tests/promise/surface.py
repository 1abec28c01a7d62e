"""What a release offers to programs, one item a line. To record a release, run this in its checkout:

python -m tests.promise.surface > tests/fixtures/promise/COMMIT.txt
"""

import ast
import importlib
import inspect
import tempfile
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import typer

_PROJECT = tomllib.loads(Path("pyproject.toml").read_text())
_TOPIC_MODULES = ("wayside.topics", "wayside.desired", "wayside.capture_wire")
_SETTINGS = (
    "wayside_agent.config:AgentConfig",
    "wayside_agent.updates.building:Recipe",
    "wayside_supervisor.config:Config",
    "wayside_supervisor.layout:Layout",
)


def names():
    """`python MODULE[:NAME] [PARAMETER...]`, for each module and each public name that it defines or exports."""
    for folder in map(Path, _PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]):
        for file in sorted(folder.rglob("*.py")):
            parts = file.relative_to(folder.parent).with_suffix("").parts
            parts = parts[:-1] if parts[-1] == "__init__" else parts
            if any(part.startswith("_") for part in parts):
                continue
            module = importlib.import_module(".".join(parts))
            yield f"python {module.__name__}"
            for name in sorted({*_defined(ast.parse(file.read_bytes())), *getattr(module, "__all__", ())}):
                if not name.startswith("_"):
                    yield from _described(module, name, f"{module.__name__}:{name}")


def parameters(value):
    """As in a `def`, with `=` for a default. Empty for what is not a function or class of Wayside's."""
    is_ours = getattr(value, "__module__", "").startswith("wayside")
    if not (is_ours and (inspect.isroutine(value) or inspect.isclass(value))):
        return []
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:
        return []
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
    return [marks.get(one.kind.name, "") + one.name + "=" * (one.default is not one.empty) for one in found]


def commands():
    for name, reference in _PROJECT["project"]["entry-points"]["wayside.commands"].items():
        yield from _command(f"command {name}", typer.main.get_command(resolve_name(reference)))


def routes():
    from wayside_supervisor.app import build_app
    from wayside_supervisor.config import Config
    from wayside_supervisor.core import Supervisor

    with tempfile.TemporaryDirectory() as folder:
        supervisor = Supervisor(Config(state_dir=Path(folder)))
        app = build_app(supervisor)
        supervisor.stop()
    schema = app.openapi()
    for path, methods in schema["paths"].items():
        for method, about in methods.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} ?{one['name']}" for one in about.get("parameters", ()) if one["in"] == "query")
            body = about.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
            yield from (f"{route} body.{key}" for key in _keys(body, schema["components"]["schemas"]))


def topics():
    for module in map(importlib.import_module, _TOPIC_MODULES):
        for name, value in vars(module).items():
            if name.isupper() and isinstance(value, str) and not name.startswith("_") and "PATTERN" not in name:
                yield f"topic {value}"
    module = importlib.import_module(_TOPIC_MODULES[0])
    yield f"topic {module.up('BOX', 'LEAF')}"
    yield f"topic {module.down('BOX', 'LEAF')}"


def settings():
    from wayside_criteria.registry import BUILT_IN
    from wayside_drivers.registry import DRIVERS

    models = {reference: resolve_name(reference) for reference in _SETTINGS}
    models |= {name: resolve_name(reference).Settings for name, reference in (BUILT_IN | DRIVERS).items()}
    for name, model in models.items():
        schema = model.model_json_schema()
        yield f"setting {name}"
        yield from (f"setting {name} {key}" for key in _keys(schema, schema.get("$defs", {})))


def _defined(tree):
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (each.id for each in ast.walk(target) if isinstance(each, ast.Name))


def _described(owner, name, path):
    value = getattr(owner, name)
    yield " ".join(["python", path, *parameters(value)])
    if inspect.isclass(value) and path.endswith(f":{value.__qualname__}"):
        ours = [base for base in value.__mro__ if base.__module__.startswith("wayside")]
        for member in sorted({member for base in ours for member in vars(base)}):
            if not member.startswith(("_", "model_")) and hasattr(value, member):
                yield from _described(value, member, f"{path}.{member}")


def _command(path, command):
    yield path
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    yield from (f"{path} ARGUMENT{number}" for number in range(len(arguments)))
    for option in (one for one in command.params if one not in arguments):
        yield from (f"{path} {flag}" for flag in (*option.opts, *option.secondary_opts))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", inner)


def _keys(schema, definitions, within=()):
    name = schema.get("$ref", "").rpartition("/")[2]
    if name and name not in within:
        yield from _keys(definitions[name], definitions, (*within, name))
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")):
        if isinstance(inner, dict):
            yield from _keys(inner, definitions, within)
    for key, inner in schema.get("properties", {}).items():
        yield key
        yield from (f"{key}.{deeper}" for deeper in _keys(inner, definitions, within))


PARTS = {"command": commands, "route": routes, "topic": topics, "setting": settings}

if __name__ == "__main__":
    print("\n".join(dict.fromkeys(line for part in (names, *PARTS.values()) for line in part())))
