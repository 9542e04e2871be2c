"""How the units that a group of cells has can test a hypothesis, if they can."""

import numpy as np

from simcd.blocks import indicators
from simcd.design.contrasts import Hypothesis
from simcd.design.job import Job
from simcd.design.units import Units
from simcd.effects.glm import Layout
from simcd.errors import listing


def on_side(job: Job, units: Units, side: dict[str, str]) -> np.ndarray:
    """(units,): whether each has these levels of the covariates."""
    cells = job.data.cells.iloc[units.first_cells]
    covariates = [c for c in job.design.covariates if c.name in side]
    return np.all([c.values(cells).to_numpy() == side[c.name] for c in covariates], axis=0)


def way_to_test(units: Units, present: np.ndarray, weights: np.ndarray) -> str | None:
    """Paired if most samples hold the contrasts, apart if only all do together, and else None."""
    design, contrasts = units.design[present], weights[:, units.columns]

    def holds(rows: np.ndarray) -> bool:
        return np.allclose(
            contrasts @ np.linalg.pinv(rows, rcond=1e-7) @ rows, contrasts, atol=1e-6
        )

    if not holds(design):
        return None
    if units.sample is not None:
        members = _members(units, present)
        within = design - members.T @ (members @ design / members.sum(axis=1, keepdims=True))
        shared = 2 * np.sum(members.sum(axis=1) @ members > 1) >= len(design)
        if shared and holds(np.where(np.abs(within) < 1e-9, 0, within)):
            return "paired"
    return "apart"


def layout_of(
    units: Units, present: np.ndarray, way: str, effect_sd: float
) -> tuple[Layout, np.ndarray | None]:
    """The layout, and the samples if their units vary together without being paired."""
    design = units.design[present].astype(np.float32)
    precision = np.append(0.01, np.full(design.shape[1] - 1, effect_sd**-2))
    members = None if units.sample is None else _members(units, present).astype(np.float32)
    if way == "paired":
        return Layout(design, precision, members), None
    repeated = members is not None and len(members) < len(design)
    return Layout(design, precision), members if repeated else None


def has_replicates(units: Units, present: np.ndarray, layout: Layout) -> bool:
    """Whether any samples are left to measure their variance."""
    if units.sample is None:
        return False
    design = units.design[present]
    if layout.blocks is None:
        members = _members(units, present)
        averaged = members.T @ (members @ design / members.sum(axis=1, keepdims=True))
        constant = design[:, np.abs(design - averaged).max(axis=0) < 1e-9]
        if np.linalg.matrix_rank(constant) >= len(members):
            return False
    else:
        design = np.hstack([design, layout.blocks.T])
    return bool(np.linalg.matrix_rank(design) < len(design))


def why_untestable(job: Job, units: Units, present: np.ndarray, hypothesis: Hypothesis) -> str:
    cells = job.data.cells.iloc[units.first_cells[present]]
    columns = np.flatnonzero(hypothesis.weights.any(axis=0))
    involved = {index for number in columns for index, _ in job.design.columns[number]}
    for covariate in (job.design.covariates[index] for index in sorted(involved)):
        seen = set(covariate.values(cells))
        asked = [
            side[covariate.name]
            for c in hypothesis.contrasts
            for side in c.sides
            if covariate.name in side
        ]
        if missing := [level for level in asked or covariate.levels if level not in seen]:
            return (
                f"The group has no cells where {covariate.name!r} is "
                f"{listing(dict.fromkeys(missing))}. That is a change in its share: see abundance."
            )
    return "In this group the term does not vary, or is confounded with another."


def _members(units: Units, present: np.ndarray) -> np.ndarray:
    """(samples, present units): indicators."""
    assert units.sample is not None
    return indicators(np.unique(units.sample[present], return_inverse=True)[1]).T.toarray()
