"""From a formula and a table to a design matrix."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix

from simcd.design.covariates import (
    Covariate,
    checked_levels,
    describe,
    is_reference_chosen,
    with_plain_control,
    with_reference,
)
from simcd.design.formula import parse
from simcd.errors import InputError, listing

MOST_COEFFICIENTS = 1000


@dataclass(frozen=True)
class Design:
    """A design matrix, described so that it can be saved and evaluated at any covariates.

    Each column is a product of parts (covariate's index, level's or basis function's index, or
    None for a plain quantity).
    The first column, the intercept, has no parts.
    """

    covariates: tuple[Covariate, ...]
    terms: tuple[tuple[int, ...], ...]
    columns: tuple[tuple[tuple[int, int | None], ...], ...]
    offsets: tuple[float, ...]  # subtracted from the columns, to centre them

    @property
    def column_names(self) -> list[str]:
        return [":".join(map(self._part_name, parts)) or "Intercept" for parts in self.columns]

    @property
    def column_scales(self) -> np.ndarray:
        """Dividing a coefficient by these gives it per unit of its quantities."""
        return np.array([np.prod([self.covariates[i].scale for i, _ in c]) for c in self.columns])

    @property
    def is_of_batches(self) -> np.ndarray:
        """(columns,)"""
        return np.array([any(self.covariates[i].is_batch for i, _ in c) for c in self.columns])

    def _part_name(self, part: tuple[int, int | None]) -> str:
        covariate = self.covariates[part[0]]
        if part[1] is None:
            return covariate.name
        return f"{covariate.name}[{part[1] if covariate.knots else covariate.levels[part[1]]}]"

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        values = {c.name: c.values(table).to_numpy() for c in self.covariates}
        return self._evaluate(values, len(table))

    def row(self, at: Mapping[str, Any]) -> np.ndarray:
        """The row at these values. Other groups are averaged, and other quantities at the mean."""
        return self._evaluate(at, 1)[0]

    def _evaluate(self, values: Mapping[str, Any], n_rows: int) -> np.ndarray:
        matrix = np.ones((n_rows, len(self.columns)))
        for number, parts in enumerate(self.columns):
            for index, level in parts:
                covariate = self.covariates[index]
                if level is None:
                    value = values.get(covariate.name, covariate.centre)
                    matrix[:, number] *= (value - covariate.centre) / covariate.scale
                elif covariate.knots:
                    basis = covariate.basis(values.get(covariate.name, covariate.centre))
                    matrix[:, number] *= basis[:, level]
                elif covariate.name in values:
                    matrix[:, number] *= values[covariate.name] == covariate.levels[level]
                else:
                    matrix[:, number] /= len(covariate.levels)
        return matrix - self.offsets


def build(
    formula: str,
    table: pd.DataFrame,
    kind: str,
    notes: list[str],
    *,
    centred: bool = False,
    batches: Sequence[str] = (),
    reference: str | Mapping[str, str] | None = None,
) -> Design:
    """Check the covariates of a cell or gene table, and choose the design's columns.

    ``batches`` are columns to adjust for, beside the formula's.
    """
    terms = parse(formula, table.columns)
    mentions = list(dict.fromkeys(mention for term in terms for mention in term))
    covariates = tuple(describe(mention, table, kind, notes) for mention in mentions)
    covariates = tuple(
        c if is_reference_chosen(c, reference) else with_plain_control(c, table, notes)
        for c in with_reference(covariates, reference)
    )
    indexed = tuple(tuple(mentions.index(mention) for mention in term) for term in terms)
    for name in batches:
        levels = checked_levels(table[name], kind, min_size=1)
        indexed += ((len(covariates),),)
        covariates += (Covariate(name, name, levels=levels, is_batch=True),)
    sizes = [max(covariate.n_parts - 1, 1) for covariate in covariates]
    if sum(math.prod(sizes[i] for i in term) for term in indexed) > MOST_COEFFICIENTS:
        raise InputError(
            f"The design has over {MOST_COEFFICIENTS:,} coefficients. Simplify it, and name donors "
            "or animals with sample= (--sample), not in the formula."
        )
    if len({covariate.name for covariate in covariates}) < len(covariates):
        raise InputError("The design uses one column in two ways. Keep one of them.")
    columns = _full_rank_columns(covariates, indexed)
    design = Design(covariates, indexed, columns, (0.0,) * len(columns))
    if len(columns) >= len(table):
        raise InputError(
            f"The design has {len(columns)} coefficients for {len(table)} {kind}s. Simplify it."
        )
    matrix = design.matrix(table)
    try:
        _check_confounding(design, matrix, table, kind)
    except InputError as error:  # A quantity that was taken as groups is the usual cause.
        raise InputError(" ".join([*(n for n in notes if "taken as" in n), str(error)])) from None
    return replace(design, offsets=(0.0, *matrix.mean(axis=0)[1:].tolist())) if centred else design


def _full_rank_columns(
    covariates: tuple[Covariate, ...], terms: tuple[tuple[int, ...], ...]
) -> tuple[tuple[tuple[int, int | None], ...], ...]:
    """Let formulaic choose the coding. It sees made-up names only, so it runs no user text."""
    stand_in = pd.DataFrame(index=[0])
    for index, covariate in enumerate(covariates):
        levels = range(covariate.n_parts)
        stand_in[f"v{index}"] = pd.Categorical([0], levels) if levels else 0.0
    formula = " + ".join(["1", *(":".join(f"v{index}" for index in term) for term in terms)])
    return tuple(
        tuple(
            (int(index), int(level) if level else None)
            for index, level in re.findall(r"v(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
        )
        for name in model_matrix(formula, stand_in, context={}).columns
    )


def _check_confounding(design: Design, matrix: np.ndarray, table: pd.DataFrame, kind: str) -> None:
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    redundant = np.abs(np.diag(triangle)) <= 1e-7 * np.linalg.norm(matrix, axis=0)
    if not redundant.any():
        return
    first = int(redundant.argmax())
    name = design.column_names[first]
    if not matrix[:, first].any():
        raise InputError(f"No {kind} has the combination {name!r}. Remove that interaction.")
    weights = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
    involved = [
        design.columns[number] for number in (*np.flatnonzero(np.abs(weights) > 1e-6), first)
    ]
    terms = dict.fromkeys(":".join(design.covariates[i].name for i, _ in c) for c in involved if c)
    cause = f"The terms {listing(terms)} are confounded: {name!r} follows from the others."
    groups = {c.column: c for c in design.covariates if c.name in terms}
    finest = max(groups.values(), key=lambda c: len(c.levels), default=None)
    if kind == "cell" and finest and len(finest.levels) > 2:
        per_level = table.groupby(finest.column, observed=True)[list(groups)].nunique()
        if per_level.max(axis=None) == 1 and table[list(groups)].nunique().nunique() > 1:
            raise InputError(
                f"{cause} Each {finest.column!r} lies within one level of the other, so they are "
                f'its replicates. Take it out of the formula and give sample="{finest.column}" '
                f"(--sample {finest.column}), also in place of any finer sample column. If it "
                "were only dropped, its differences would be called as effects."
            )
    raise InputError(
        f"{cause} The data cannot tell their effects apart. Remove one, and read the other's "
        "effect as that of both. If one names donors or animals, give it as sample= (--sample)."
    )
