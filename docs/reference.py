"""Writes reference.md from the docstrings: `python docs/reference.py`."""

import inspect
import re
import textwrap
from pathlib import Path

import simcd

PAGE = Path(__file__).with_suffix(".md")
HEAD = """# Reference

`python docs/reference.py` writes this page from the docstrings. The tests run its examples in
order, on the study that `simcd example study` writes.

```python
import anndata
import simcd
```"""
HEADINGS = {"Args": "argument", "Attributes": "field", "Raises": "error"}


def _section(title: str, body: str) -> str:
    if title == "Example":
        return f"```python\n{body}\n```"
    if title not in HEADINGS:
        return f"**{title}.** {body}"
    entries = (" ".join(entry.split()).split(": ", 1) for entry in re.split(r"\n(?=\S)", body))
    rows = (f"| `{name}` | {meaning} |" for name, meaning in entries)
    return "\n".join([f"| {HEADINGS[title]} | meaning |", "| --- | --- |", *rows])


def _text(item: object) -> str:
    """The docstring as Markdown."""
    summary, *parts = re.split(r"(?m)^([A-Z]\w+):\n", str(inspect.getdoc(item)).replace("``", "`"))
    bodies = (textwrap.dedent(body).strip() for body in parts[1::2])
    return "\n\n".join([summary.strip(), *map(_section, parts[::2], bodies)])


def _entry(name: str, function: object) -> str:
    parameters = inspect.signature(function).parameters.values()  # type: ignore[arg-type]
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = textwrap.fill(f"{name}{inspect.Signature(plain)}", 96, subsequent_indent="    ")
    return f"### `{name}`\n\n```text\n{call}\n```\n\n{_text(function)}"


def page() -> str:
    members = {name: item for name, item in vars(simcd.Fit).items() if not name.startswith("_")}
    properties = {name: item for name, item in members.items() if isinstance(item, property)}
    facts = "\n".join(f"{name}: {' '.join(_text(p).split())}" for name, p in properties.items())
    problems = "InputError", "SimcdWarning", "ConvergenceWarning"
    parts = [
        HEAD,
        "## Fitting",
        *(_entry(f"simcd.{name}", getattr(simcd, name)) for name in ("fit", "load")),
        f"### `simcd.Priors`\n\n{_text(simcd.Priors)}",
        f"## A fit\n\n{_text(simcd.Fit)}",
        _section("Attributes", facts),
        *(_entry(f"fit.{name}", item) for name, item in members.items() if name not in properties),
        f"## Plots\n\n{_text(simcd.plot)}",
        *(_entry(f"simcd.plot.{name}", getattr(simcd.plot, name)) for name in simcd.plot.__all__),
        "## Errors and warnings",
        _section("Raises", "\n".join(f"{n}: {_text(getattr(simcd, n))}" for n in problems)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
