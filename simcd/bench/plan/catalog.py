"""The configured methods, and which implementation of each will run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from simcd.bench.plan.versions import installed_r_packages
from simcd.errors import InputError, unknown


@dataclass(frozen=True, kw_only=True)
class Method:
    """An entry under ``methods`` in the config. config/README.md describes the keys."""

    name: str
    module: str
    label: str
    tasks: list[str]
    env: str = "core"
    settings: dict[str, Any] = field(default_factory=dict)
    revision: int | None = None
    programs: list[str] = field(default_factory=list)
    warm_up: dict[str, Any] | None = None
    r_package: str | None = None
    python_package: str | None = None
    stands_in_for: str | None = None
    reranks: str | None = None
    paper_name: str | None = None
    needs: str | None = None
    control: bool = False
    on_request: bool = False
    colour: str = "#777777"
    marker: str = "o"
    threads: int = 1
    minutes_per_mb: float = 1.0

    @property
    def file(self) -> Path:
        return Path(__file__).parents[1] / "methods" / f"{self.module}.py"

    @property
    def outside_programs(self) -> list[str]:
        """Those whose versions decide its results."""
        return sorted({*self.programs, *([f"R:{self.r_package}"] if self.r_package else [])})


def methods_from(entries: Mapping[str, dict[str, Any]]) -> dict[str, Method]:
    return {name: Method(name=name, **entry) for name, entry in entries.items()}


class Catalog:
    def __init__(self, config: dict[str, Any], *, use_conda: bool) -> None:
        self.methods = methods_from(config["methods"])
        self._stand_ins = {m.stands_in_for: m for m in self.methods.values() if m.stands_in_for}
        self._check_names(self._stand_ins)
        self._check_names(m.reranks for m in self.methods.values() if m.reranks)
        for method in self.methods.values():
            if not method.file.is_file():
                raise InputError(
                    f"Method {method.name} has no file simcd/bench/methods/{method.module}.py."
                )
        self._mode = config["implementations"]
        self.use_conda = use_conda
        self._unbuilt = config["without_envs"]
        self._choices: dict[str, Method | None] = {}
        self.default_names = config["run_methods"] or [
            name for name, method in self.methods.items() if not method.stands_in_for
        ]
        self._check_names(self.default_names)

    def _check_names(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.methods:
                raise unknown("method", name, self.methods, " in the config")

    def chosen(
        self, names: list[str] | None, task: str, offers: Iterable[str] = ()
    ) -> list[Method]:
        """The implementations that do ``task`` on a case that ``offers`` a sample or an oracle.

        One that runs ``on_request`` is left out unless it is among ``names``.
        """
        self._check_names(names or [])
        wanted = [self.methods[name] for name in names or self.default_names]
        wanted = [m for m in wanted if names or not m.on_request]
        fitting = [m for m in wanted if task in m.tasks and m.needs in (None, *offers)]
        return list({m.name: m for m in map(self._implementation, fitting) if m}.values())

    def _implementation(self, method: Method) -> Method | None:
        stand_in = self._stand_ins.get(method.name)
        choice: Method | None
        if method.reranks:
            source = self.methods[method.reranks]
            choice = method if self._implementation(source) is source else None
        elif stand_in and self._mode == "python":
            choice = stand_in
        elif self._is_installed(method):
            choice = method
        elif self._mode == "original":
            raise InputError(
                f"{method.name} needs {method.r_package or method.python_package}, which is not "
                "installed. Install it, add --use-conda, or set implementations to auto."
            )
        else:
            choice = stand_in if stand_in and self._is_installed(stand_in) else None
        self._choices[method.name] = choice
        return choice

    def _is_installed(self, method: Method) -> bool:
        if self.use_conda:
            return method.env not in self._unbuilt
        if method.r_package and method.r_package not in installed_r_packages():
            return False
        return not method.python_package or find_spec(method.python_package) is not None

    def substitutions(self) -> list[str]:
        """One sentence for each method that has an original, or that cannot run."""
        lines = []
        for name, choice in self._choices.items():
            if choice is None and (source := self.methods[name].reranks):
                lines.append(f"{name}: not run, because {source} itself does not run.")
            elif choice is None:
                lines.append(f"{name}: not run, because it is not installed.")
            elif choice.name != name:
                lines.append(f"{name}: {choice.name} runs in its place.")
            elif name in self._stand_ins:
                lines.append(f"{name}: the original runs.")
        return lines
