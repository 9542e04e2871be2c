"""Which column names the biological replicates."""

import re
from collections.abc import Collection
from itertools import combinations as pairs_of

import numpy as np
import pandas as pd

from simcd.compute.blocks import plain_sums
from simcd.compute.workers import Workers
from simcd.design.covariates import Covariate
from simcd.design.samples import combinations
from simcd.errors import InputError, Remark, listing
from simcd.io.dataset import Dataset, as_labels
from simcd.io.words import INDIVIDUAL, placeholders, spaced

_SAMPLE = re.compile(
    r"(bio(logical)? ?)?(sample|specimen|replicate|rep)( ?(id|name|no|number|tag))?"
    r"|library( ?id)?|orig ident|assignment|hash id|hto classification|gsm"
)
GENES = 2000  # the most counted, on which samples are compared
PRIOR_COUNT = 10  # so that a small sample's noise does not set it apart
# Members are alike if strangers are this much further apart, or if chance seldom gives as much.
PLAINLY_ALIKE = 1.5
SHUFFLES = 199


def named_sample(
    data: Dataset, among: np.ndarray, in_design: Collection[str], notes: list[str]
) -> str | None:
    """By the columns' names: one of individuals, or else of the samples as they were read."""
    cells = data.cells[among]

    def is_usable(name: str) -> bool:
        values = cells[name]
        is_tested = set(in_design) == {name}
        most_lacking = 1 / 2 if in_design else 0  # With nothing to test, no cell is given up.
        lacks = (values.isna() | values.isin(no_samples(values))).mean()
        return not is_tested and lacks <= most_lacking and 1 < values.nunique() <= len(cells) / 2

    individuals = [name for name in cells if INDIVIDUAL.fullmatch(spaced(name)) and is_usable(name)]
    named = [name for name in cells if _SAMPLE.fullmatch(spaced(name))]
    samples = list(filter(is_usable, dict.fromkeys([*data.sample_columns, *named])))
    terms = tuple(name for name in in_design if name in cells)
    # A column that repeats the design, as a pool for each condition does, names no replicates.
    telling = [s for s in samples if not terms or not _follows(cells, s, terms)]
    rivals = [*individuals, *(s for s in telling if s not in data.sample_columns)]
    if individuals:
        chosen = min(individuals, key=lambda name: cells[name].nunique())
    elif not (chosen := next(iter(telling or samples), "")):
        return None
    for other in rivals if terms else ():
        is_numbering = "rep" in spaced(other)  # Replicate 1 of each condition is no one animal.
        if not is_numbering and not _nest(cells, chosen, other):
            raise InputError(
                f"The columns {chosen!r} and {other!r} could each name the replicates, and they "
                "disagree. Name the donors' or animals' column with sample= (--sample)."
            )
    if terms:
        notes.append(Remark(f"The replicates are the samples in {chosen!r}."))
    return chosen


def no_samples(values: pd.Series) -> list[str]:
    """The values that name no one sample: programs' words for none, and doublets such as 0/1."""
    names = set(as_labels(pd.Series(values.dropna().unique())))

    def is_pair(name: str) -> bool:
        cuts = (match.span() for match in re.finditer(r"\s*[-/+,;|_&:]\s*", name))
        return any({name[:start], name[end:]} <= names for start, end in cuts)

    pairs = sorted(filter(is_pair, names))
    # Doublets are few. Samples 1, 2, 1_1 and 1_2 are all samples.
    is_few = values.isin(pairs).mean() < len(pairs) / max(len(names), 1) * 2 / 3
    return placeholders(values, of_samples=True) + pairs * bool(is_few)


def _follows(cells: pd.DataFrame, name: str, others: tuple[str, ...]) -> bool:
    """Whether the ``others`` settle its value."""
    return combinations(cells, (*others, name)).max() <= combinations(cells, others).max()


def _nest(cells: pd.DataFrame, first: str, second: str) -> bool:
    known = cells[[first, second]] if first != second else cells[[first]]
    for name in known:
        known = known[known[name].notna() & ~known[name].isin(no_samples(known[name]))]
    return _follows(known, first, (second,)) or _follows(known, second, (first,))


def coarsest(
    sample: str,
    tested: Covariate,
    in_design: Collection[str],
    data: Dataset,
    workers: Workers,
    notes: list[str],
) -> str:
    """The ``sample``, or a column that shows several of its values to be of one individual."""
    cells = data.cells
    of_cell = combinations(cells, (sample,))
    first = np.unique(of_cell, return_index=True)[1]
    sides = pd.factorize(tested.values(cells).iloc[first])[0]
    is_between = _follows(cells, tested.column, (sample,))
    by_sample = cells.iloc[first]
    distances = None
    for name in sorted(cells, key=lambda name: by_sample[name].nunique()):
        groups = pd.factorize(by_sample[name])[0]
        if name in in_design or groups.min() < 0 or not 0 < groups.max() < len(first) - 1:
            continue
        if not _follows(cells, name, (sample,)):
            continue
        is_replicate = bool(INDIVIDUAL.fullmatch(spaced(name)))
        by_side = pd.Series(groups).groupby(sides).nunique()
        if not is_replicate and is_between and by_side.sum() == groups.max() + 1:
            if by_side.sum() < 2 * len(by_side) and tested.levels:
                continue
            if distances is None:
                distances = _distances(plain_sums(of_cell, len(first), data.counts, workers))
            is_replicate = _are_alike(distances, groups, sides * bool(tested.levels))
        if is_replicate:
            notes[:] = [note for note in notes if not note.endswith(f"samples in {sample!r}.")]
            notes.append(
                Remark(
                    f"The {len(first)} samples in {sample!r} come from {groups.max() + 1} of "
                    f"{name!r} ({listing(as_labels(by_sample[name]).unique(), 4)}), so those are "
                    "the replicates."
                )
            )
            return name
    return sample


def _distances(sums: np.ndarray) -> np.ndarray:
    """(samples, samples): squared, between their log counts."""
    sums = sums[:, np.argsort(-sums.sum(axis=0), kind="stable")[:GENES]].astype(float)
    expected = np.outer(sums.sum(axis=1), sums.sum(axis=0)) / sums.sum()
    logs = np.log((sums + PRIOR_COUNT) / (expected + PRIOR_COUNT))
    products = logs @ logs.T
    return np.add.outer(np.diag(products), np.diag(products)) - 2 * products


def _are_alike(distances: np.ndarray, groups: np.ndarray, sides: np.ndarray) -> bool:
    """Whether the samples of a group are nearer each other than to the others of their side."""
    first, second = np.array(list(pairs_of(range(len(groups)), 2))).T
    first, second = np.array([first, second])[:, sides[first] == sides[second]]
    apart = distances[first, second]

    def ratio(labels: np.ndarray) -> float:
        together = labels[first] == labels[second]
        return apart[~together].mean() / (apart[together].mean() + 1e-12)

    rng = np.random.default_rng(0)
    places = np.argsort(np.argsort(sides, kind="stable"))
    shuffled = (
        groups[np.lexsort((rng.random(len(sides)), sides))][places] for _ in range(SHUFFLES)
    )
    seen = ratio(groups)
    is_mostly_grouped = len(groups) >= PLAINLY_ALIKE * (groups.max() + 1)
    return is_mostly_grouped and (seen > PLAINLY_ALIKE or seen > max(map(ratio, shuffled)))
