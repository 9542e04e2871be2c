"""What a module imports, read from the source, so that a job reruns only when its code changes."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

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


def closure(*modules: str, without: tuple[str, ...] = ()) -> set[Path]:
    """The package's own files that these modules use, but for those in the packages ``without``."""
    found: set[Path] = set()
    pending = list(modules)
    while pending:
        module = pending.pop()
        path = source_of(module) if module.split(".")[0] == "simcd" else None
        if path and path not in found and not module.startswith(without):
            found.add(path)
            pending += imports_of(path)
    return found


@cache
def digest(*modules: str, own_only: bool = False) -> str:
    """Changes with the code of ``simcd.bench.MODULE`` and of all that it imports.

    Comments, docstrings and layout do not count. With ``own_only``, nor does any file outside
    the benchmark.
    """
    # Saving and drawing a fit change none of its answers.
    without = ("simcd.output",) if modules[0].startswith("methods.") else ()
    paths = sorted(closure(*(f"simcd.bench.{module}" for module in modules), without=without))
    own = _ROOT / "simcd" / "bench"
    code = [_statements(path) for path in paths if not own_only or path.is_relative_to(own)]
    return hashlib.sha256("".join(code).encode()).hexdigest()[:16]


def _statements(path: Path) -> str:
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return ast.unparse(tree)
