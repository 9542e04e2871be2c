"""From a formula and a table to a design matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix

from simcd.design.covariates import Covariate, describe
from simcd.design.formula import Reference, parse
from simcd.errors import InputError, listing


@dataclass(frozen=True)
class Design:
    """A design matrix, described so that it can be saved and evaluated at any covariates.

    Each column is a product of parts (covariate's index, level's index or None for a quantity).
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

    def _part_name(self, part: tuple[int, int | None]) -> str:
        covariate = self.covariates[part[0]]
        return (
            covariate.name if part[1] is None else f"{covariate.name}[{covariate.levels[part[1]]}]"
        )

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
                elif covariate.name in values:
                    matrix[:, number] *= values[covariate.name] == covariate.levels[level]
                else:
                    matrix[:, number] /= len(covariate.levels)
        return matrix - self.offsets

    def varying_terms(self, table: pd.DataFrame) -> list[tuple[Reference, ...]]:
        """The terms again, for part of the table: covariates that are constant there drop out."""
        references = {
            index: Reference(c.column, "C" if c.levels else c.function or "numeric")
            for index, c in enumerate(self.covariates)
            if table[c.column].nunique() > 1
        }
        terms = (tuple(references[i] for i in term if i in references) for term in self.terms)
        return [term for term in dict.fromkeys(terms) if term]


def build(
    formula: str | Sequence[tuple[Reference, ...]],
    table: pd.DataFrame,
    kind: str,
    notes: list[str],
    *,
    centred: bool = False,
) -> Design:
    """Check the covariates of a cell or gene table, and choose the design's columns."""
    terms = formula if isinstance(formula, list) else parse(formula, table.columns)  # type: ignore[arg-type]
    references = list(dict.fromkeys(reference for term in terms for reference in term))
    covariates = tuple(describe(reference, table, kind, notes) for reference in references)
    indexed = tuple(tuple(references.index(reference) for reference in term) for term in terms)
    columns = _full_rank_columns(covariates, indexed)
    design = Design(covariates, indexed, columns, (0.0,) * len(columns))
    if len(columns) >= len(table):
        raise InputError(
            f"The design has {len(columns)} coefficients for {len(table)} {kind}s. Simplify it."
        )
    matrix = design.matrix(table)
    _check_confounding(design, matrix, kind)
    return replace(design, offsets=(0.0, *matrix.mean(axis=0)[1:].tolist())) if centred else design


def _full_rank_columns(
    covariates: tuple[Covariate, ...], terms: tuple[tuple[int, ...], ...]
) -> tuple[tuple[tuple[int, int | None], ...], ...]:
    """Let formulaic choose the coding. It sees made-up names only, so it runs no user text."""
    stand_in = pd.DataFrame(index=[0])
    for index, covariate in enumerate(covariates):
        levels = range(len(covariate.levels))
        stand_in[f"v{index}"] = pd.Categorical([0], levels) if levels else 0.0
    formula = " + ".join(["1", *(":".join(f"v{index}" for index in term) for term in terms)])
    return tuple(
        tuple(
            (int(index), int(level) if level else None)
            for index, level in re.findall(r"v(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
        )
        for name in model_matrix(formula, stand_in, context={}).columns
    )


def _check_confounding(design: Design, matrix: np.ndarray, kind: str) -> None:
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
    raise InputError(
        f"The terms {listing(terms)} are confounded: {name!r} follows from the others. Remove one. "
        "If one names donors or animals, give it as sample= (--sample) instead."
    )
