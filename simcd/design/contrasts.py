"""From a question about the design to weights on its coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from simcd.design.covariates import Covariate
from simcd.design.matrix import Design
from simcd.errors import InputError, unknown
from simcd.io.dataset import as_label


@dataclass(frozen=True)
class Contrast:
    name: str
    reference: str
    weights: np.ndarray  # (P,)
    baseline: np.ndarray  # (P,): the design row that the change starts from
    per_unit: float = 1.0  # turns a change per standard deviation into one per unit


@dataclass(frozen=True)
class Question:
    """The arguments of `Fit.de` that say what to compare."""

    term: str | Mapping[str, float]
    level: object = None
    reference: object = None
    at: Mapping[str, object] | None = None


def resolve(design: Design, question: Question) -> list[Contrast]:
    """One contrast for each level against the reference, or combination of levels."""
    if not design.covariates:
        raise InputError("The design has no term to test. Fit one such as '~ condition'.")
    if isinstance(question.term, Mapping):
        return [_weighted(design, question.term)]
    by_name = {c.column: c for c in design.covariates} | {c.name: c for c in design.covariates}
    term = str(question.term).strip()
    names = [term] if term in by_name else [name.strip(" `") for name in term.split(":")]
    for name in [*names, *(question.at or {})]:
        if name not in by_name:
            raise unknown("term", name, (c.name for c in design.covariates), " in the design")
    covariates = [by_name[name] for name in names]
    if len(covariates) > 1 and (question.level is not None or question.reference is not None):
        raise InputError("level and reference apply to one covariate, not to an interaction.")
    at = {by_name[name].name: _value(by_name[name], v) for name, v in (question.at or {}).items()}
    steps = [_steps(covariate, question) for covariate in covariates]
    contrasts = [_difference(design, covariates, chosen, at) for chosen in product(*steps)]
    if not all(contrast.weights.any() for contrast in contrasts):
        raise InputError(f"The design has no term {term!r}. Add it to the formula, and fit again.")
    return contrasts


def _value(covariate: Covariate, value: Any) -> str | float:
    if not covariate.levels:
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InputError(f"{covariate.name!r} needs a number, not {value!r}.") from None
    if as_label(value) not in covariate.levels:
        raise unknown("level", value, covariate.levels, f" of {covariate.name!r}")
    return as_label(value)


def _steps(covariate: Covariate, question: Question) -> list[tuple[Any, Any]]:
    """The (from, to) pairs to compare."""
    level, reference = question.level, question.reference
    if not covariate.levels:
        if level is not None or reference is not None:
            raise InputError(
                f"{covariate.name!r} is a quantity and has no levels. "
                f"For groups write C({covariate.column}) in the design."
            )
        return [(covariate.centre, covariate.centre + covariate.scale)]
    target = None if level is None else _value(covariate, level)
    others = [candidate for candidate in covariate.levels if candidate != target]
    start = others[0] if reference is None else _value(covariate, reference)
    if start == target:
        raise InputError(f"level and reference are both {start!r}. Name two different levels.")
    return [(start, end) for end in ([target] if target else others) if end != start]


def _difference(
    design: Design,
    covariates: list[Covariate],
    steps: tuple[tuple[Any, Any], ...],
    at: dict[str, Any],
) -> Contrast:
    """A difference in each covariate in turn, so two give a difference of differences."""
    names = [covariate.name for covariate in covariates]
    corners = list(product((0, 1), repeat=len(steps)))
    rows = [
        design.row(at | {n: step[side] for n, step, side in zip(names, steps, corner, strict=True)})
        for corner in corners
    ]
    weights = np.array([(-1) ** (len(steps) - sum(corner)) for corner in corners]) @ np.array(rows)
    parts = [
        f"{c.name}: {end} vs {start}" if c.levels else f"{c.name}: per unit"
        for c, (start, end) in zip(covariates, steps, strict=True)
    ]
    where = "".join(f", at {name}={value}" for name, value in at.items())
    starts = [step[0] for c, step in zip(covariates, steps, strict=True) if c.levels]
    return Contrast(
        name=" x ".join(parts) + where,
        reference=", ".join(starts),
        weights=np.where(np.abs(weights) < 1e-9, 0, weights),
        baseline=rows[0],
        per_unit=1 / float(np.prod([covariate.scale for covariate in covariates])),
    )


def _weighted(design: Design, term: Mapping[str, float]) -> Contrast:
    names = design.column_names
    weights = np.zeros(len(names))
    for name, weight in term.items():
        if name not in names[1:]:
            raise unknown("coefficient", name, names[1:])
        weights[names.index(name)] = weight
    if not weights.any() or not np.isfinite(weights).all():
        raise InputError("A contrast needs finite weights, and one that is not zero.")
    name = " ".join(f"{weight:+g} {name}" for name, weight in term.items())
    return Contrast(name, "", weights / design.column_scales, design.row({}))
