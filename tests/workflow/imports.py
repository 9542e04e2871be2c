"""What a module imports, read from the source, and what a conda environment's file pins."""

import ast
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import yaml

import simcd

_ROOT = Path(simcd.__file__).parents[1]


def source_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next((p for p in (path.with_suffix(".py"), path / "__init__.py") if p.is_file()), None)


@cache
def imports_of(path: Path) -> frozenset[str]:
    """Dotted names that a file imports, at its top or in functions."""

    def names(node: ast.AST) -> Iterator[str]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield str(node.module)
            for alias in node.names:
                home = simcd._HOMES.get(alias.name) if node.module == "simcd" else None
                yield f"{node.module}.{home or alias.name}"

    tree = ast.parse(path.read_text(encoding="utf-8"))
    nodes = [node for node in tree.body if not isinstance(node, ast.If)]  # Not TYPE_CHECKING.
    nodes = [inner for node in nodes for inner in ast.walk(node) if isinstance(inner, ast.stmt)]
    return frozenset(name for node in nodes for name in names(node))


def closure(*modules: str) -> set[Path]:
    """The package's own files that these modules use."""
    found: set[Path] = set()
    pending = list(modules)
    while pending:
        module = pending.pop()
        path = source_of(module) if module.split(".")[0] == "simcd" else None
        if path and path not in found:
            found.add(path)
            pending += imports_of(path)
    return found


def pins(environment):
    """The versions in a conda environment's file, with those under ``pip``."""
    listed = yaml.safe_load(environment.read_text(encoding="utf-8"))["dependencies"]
    specs = [x for item in listed for x in (item["pip"] if isinstance(item, dict) else [item])]
    return dict(re.findall(r"([\w.-]+)=+(\S+)", " ".join(specs)))
