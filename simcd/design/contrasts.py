"""From a question about the design to weights on its coefficients."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from simcd.design.covariates import Covariate, is_nuisance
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
    # Where it compares two groups of cells: each one's levels by covariate, the reference first.
    sides: tuple[dict[str, Any], ...] = field(default=())


@dataclass(frozen=True)
class Question:
    """The arguments of `Fit.de` that say what to compare."""

    term: str | Mapping[str, float]
    level: object = None
    reference: object = None
    at: Mapping[str, object] | None = None
    joint: bool = False


@dataclass(frozen=True)
class Hypothesis:
    """That one contrast is zero, or that several are together."""

    name: str
    reference: str
    contrasts: tuple[Contrast, ...]

    @property
    def direction(self) -> str:
        """What a positive change means, in words."""
        contrast = self.contrasts[0]
        if len(self.contrasts) == 1 and contrast.sides:
            start, end = contrast.sides
            name = list(start)[-1]
            return f"higher in {end[name]} than in {start[name]}"
        if self.name.endswith(": per unit") and " x " not in self.name:
            return f"rising with {self.name.removesuffix(': per unit')}"
        return f"a rise in “{self.name}”"

    @property
    def weights(self) -> np.ndarray:
        """(contrasts, P)"""
        return np.array([contrast.weights for contrast in self.contrasts])


def main_term(design: Design, level: str | None = None, sample: str | None = None) -> str | None:
    """The term that a study is about.

    That is one that has ``level``. Otherwise it is the first that is neither the ``sample`` nor
    named like something that is only adjusted for.
    """
    ranked = sorted(
        design.covariates,
        key=lambda c: (c.is_batch, level not in c.levels, c.column == sample, is_nuisance(c)),
    )
    return ranked[0].name if ranked else None


def main_covariate(design: Design, sample: str | None = None) -> Covariate | None:
    term = main_term(design, sample=sample)
    return next((c for c in design.covariates if c.name == term), None)


def resolve(design: Design, question: Question) -> list[Hypothesis]:
    """One for each level against the reference, or combination of levels; or one for them all."""
    contrasts, has_curve = _contrasts(design, question)
    if len(contrasts) > 1 and (question.joint or has_curve):
        name = f"{question.term}: any change" + "".join(
            f", at {name}={value}" for name, value in (question.at or {}).items()
        )
        return [Hypothesis(name, contrasts[0].reference, tuple(contrasts))]
    return [Hypothesis(contrast.name, contrast.reference, (contrast,)) for contrast in contrasts]


def _contrasts(design: Design, question: Question) -> tuple[list[Contrast], bool]:
    """The contrasts, and whether they trace a spline, so that they make sense only together."""
    if not design.covariates:
        raise InputError("The design has no term to test. Fit one such as '~ condition'.")
    if isinstance(question.term, Mapping):
        return [_weighted(design, question.term)], False
    by_name = {c.column: c for c in design.covariates} | {c.name: c for c in design.covariates}
    term = re.sub(r"\bbs\(\s*`?([^,()`]+)`?[^()]*\)", r"\1", str(question.term).strip())
    names = [term] if term in by_name else [name.strip(" `") for name in term.split(":")]
    for name in [*names, *(question.at or {})]:
        if name not in by_name:
            raise unknown("term", name, (c.name for c in design.covariates), " in the design")
    covariates = [by_name[name] for name in names]
    chosen = _owner(covariates, question)
    at = {by_name[name].name: _value(by_name[name], v) for name, v in (question.at or {}).items()}
    steps = [_steps(c, question if c is chosen else Question(term)) for c in covariates]
    contrasts = [_difference(design, covariates, step, at) for step in product(*steps)]
    if not all(contrast.weights.any() for contrast in contrasts):
        raise InputError(f"The design has no term {term!r}. Add it to the formula, and fit again.")
    return contrasts, any(c.knots and len(s) > 1 for c, s in zip(covariates, steps, strict=True))


def _owner(covariates: list[Covariate], question: Question) -> Covariate:
    """The covariate that ``level`` and ``reference`` belong to; in doubt, the last."""
    named = {as_label(value) for value in (question.level, question.reference) if value is not None}
    owners = [c for c in covariates if named <= set(c.levels)]
    owners = owners or [c for c in covariates if c.knots or named & set(c.levels)]
    return (owners or [c for c in covariates if c.levels] or covariates)[-1]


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
    level = question.level
    reference = question.reference
    if covariate.knots:
        reference = covariate.start if reference is None else reference
        start = covariate.knots[0] if reference is None else _value(covariate, reference)
        if level is not None:
            return [(start, _value(covariate, level))]
        # As many points as the curve has freedom; its knots say where the data are.
        places = np.linspace(0, len(covariate.knots) - 1, covariate.n_parts)
        points = np.interp(places, np.arange(len(covariate.knots)), covariate.knots)
        return [(start, end) for end in np.delete(points, np.abs(points - float(start)).argmin())]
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
        f"{c.name}: {end} vs {start}"
        if c.levels
        else f"{c.name}: {end:g} vs {start:g}"
        if c.knots
        else f"{c.name}: per unit"
        for c, (start, end) in zip(covariates, steps, strict=True)
    ]
    where = "".join(f", at {name}={value}" for name, value in at.items())
    starts = [step[0] for c, step in zip(covariates, steps, strict=True) if c.levels]
    is_simple = len(covariates) == 1 and covariates[0].levels
    levels_at = {name: value for name, value in at.items() if isinstance(value, str)}
    return Contrast(
        sides=tuple(levels_at | {names[0]: level} for level in steps[0]) if is_simple else (),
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
