"""How the units that a group of cells has can test a hypothesis, if they can."""

from collections.abc import Sequence

import numpy as np

from simcd.compute.kmeans import means
from simcd.design.contrasts import Hypothesis
from simcd.design.study import Study
from simcd.design.units import Units
from simcd.effects.negative_binomial import SWEPT_UP_TO, Layout
from simcd.errors import listing

PAIRED = "paired"
APART = "apart"
INTERCEPT_PRECISION, SAMPLE_PRECISION = 0.01, 0.1  # wide, and only to keep estimates finite


def on_side(units: Units, side: dict[str, str]) -> np.ndarray:
    """(units,): whether each has these levels of the covariates."""
    return np.all([units.levels[name] == level for name, level in side.items()], axis=0)


def pairings_for(
    units: Units, present: np.ndarray, hypotheses: Sequence[Hypothesis]
) -> list[str | None]:
    """Paired if most samples hold the contrasts, apart if only all do together, and else None."""
    spaces = {APART: _row_space(units.design[present])}
    if units.sample is not None:
        sizes = np.bincount(units.sample[present])
        if 2 * sizes[sizes > 1].sum() >= sizes.sum():
            spaces = {PAIRED: _row_space(_within_samples(units, present)), **spaces}

    def pairing(contrasts: np.ndarray) -> str | None:
        missed = {name: contrasts @ axes.T @ axes - contrasts for name, axes in spaces.items()}
        return next((name for name in spaces if np.abs(missed[name]).max() < 1e-6), None)

    return [pairing(hypothesis.weights[:, units.columns]) for hypothesis in hypotheses]


def layout_of(
    units: Units, present: np.ndarray, pairing: str, effect_sd: float, with_samples: bool = False
) -> Layout:
    """Samples have effects if paired, or ``with_samples``."""
    design = units.design[present]
    kept = np.ones(len(units.columns), bool)
    if pairing == PAIRED:  # The samples' effects stand for whatever no sample varies in.
        kept[1:] = _within_samples(units, present)[:, 1:].any(axis=0)
    samples = members(units, present) if pairing == PAIRED or with_samples else design.T[:0]
    levels = units.widest_factor & kept
    levels &= levels.sum() > max(SWEPT_UP_TO, len(samples))
    columns = [design[:, kept & ~levels].T, samples, design[:, levels].T > 0]
    sources = np.concatenate(
        [np.flatnonzero(kept & ~levels), [-1] * len(samples), np.flatnonzero(levels)]
    )
    precision = np.where(sources < 0, SAMPLE_PRECISION, effect_sd**-2)
    precision[0] = INTERCEPT_PRECISION
    n_dense = len(sources) - (levels.sum() or len(samples))
    dense, blocks = np.split(np.vstack(columns, dtype=np.float32), [n_dense])
    return Layout(dense.T, blocks, precision[:, None], sources.astype(int))


def repeated_samples(units: Units, present: np.ndarray, pairing: str) -> np.ndarray | None:
    """The samples' `members`, if their units vary together without being paired."""
    if units.sample is None or pairing == PAIRED or np.bincount(units.sample[present]).max() == 1:
        return None
    return members(units, present)


def has_replicates(units: Units, present: np.ndarray, pairing: str) -> bool:
    """Whether any samples are left to measure their variance."""
    if units.sample is None:
        return False
    design = units.design[present]
    within = _within_samples(units, present)
    n_samples = len(np.unique(units.sample[present]))
    if pairing == PAIRED:
        return n_samples + len(_row_space(within)) < len(design)
    constant = design[:, ~within.any(axis=0)]
    return len(_row_space(constant)) < n_samples and len(_row_space(design)) < len(design)


def _row_space(rows: np.ndarray) -> np.ndarray:
    """(rank, columns), orthonormal."""
    _, strength, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[strength > 1e-7 * strength.max(initial=0)]


def _within_samples(units: Units, present: np.ndarray) -> np.ndarray:
    assert units.sample is not None
    design = units.design[present]
    samples = np.unique(units.sample[present], return_inverse=True)[1]
    within = design - means(design, samples)[samples]
    return np.where(np.abs(within) < 1e-9, 0, within)


def why_untestable(study: Study, units: Units, present: np.ndarray, hypothesis: Hypothesis) -> str:
    columns = np.flatnonzero(hypothesis.weights.any(axis=0))
    involved = {index for number in columns for index, _ in study.design.columns[number]}
    for covariate in (study.design.covariates[index] for index in sorted(involved)):
        seen = set(units.levels[covariate.name][present])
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


def members(units: Units, present: np.ndarray) -> np.ndarray:
    """(samples, present units): indicators."""
    assert units.sample is not None
    samples = np.unique(units.sample[present], return_inverse=True)[1]
    return np.eye(samples.max() + 1, dtype=np.float32)[:, samples]
