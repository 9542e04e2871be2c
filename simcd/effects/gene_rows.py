"""The gene table's rows and columns, and their order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.compute.workers import Workers
from simcd.design.contrasts import Hypothesis
from simcd.effects.group_tests import Outcome
from simcd.io.dataset import Selection, gene_names
from simcd.settings import FDR

STATISTICS = ["log2fc", "sd", "lower", "upper", "pvalue", "fdr", "prob_de", "z"]
OF_SAMPLERS = ["kl", "ess", "rhat"]
SIDES = ["mean_reference", "mean_level", "share_reference", "share_level"]
BY_GROUP = ["z_vs_others", "fdr_vs_others"]
IN_LOG2 = ["log2fc", "sd", "lower", "upper"]
NOT_DETECTED = "not detected"


@dataclass(frozen=True)
class Part:
    """The rows of one hypothesis in one group. ``columns`` run over the fitted genes."""

    hypothesis: Hypothesis
    outcome: Outcome
    columns: dict[str, np.ndarray]  # in natural logs
    group: str | None = None
    pooled: "Part | None" = None  # the same hypothesis in all groups together
    is_of_draws: bool = False

    @property
    def mean_and_sd(self) -> tuple[np.ndarray, np.ndarray]:
        """Under a normal prior."""
        if self.is_of_draws or (found := self.outcome.estimate) is None:
            return self.columns["log2fc"], self.columns["sd"]
        return found.mean, found.sd

    @property
    def null_sd(self) -> np.ndarray:
        """How well each gene is measured, whatever its change."""
        found = self.outcome.estimate
        if found is None:
            return self.columns["sd"]
        return np.where(found.sd > 0, found.null_sd, self.columns["sd"])

    @property
    def pooled_z(self) -> np.ndarray:
        return self._pooled("z", missing=0)

    @property
    def pooled_fdr(self) -> np.ndarray:
        return self._pooled("fdr", missing=1)

    @property
    def pooled_correlation(self) -> np.ndarray:
        """Of this group's error with the pooled one's: their ratio (Hausman 1978), kept below 1."""
        if self.pooled is None or not self.pooled.columns:
            return np.zeros(len(self.null_sd))
        return np.minimum(self.pooled.null_sd / self.null_sd, 0.99)

    def _pooled(self, name: str, missing: float) -> np.ndarray:
        if self.pooled is None or name not in self.pooled.columns:
            return np.full(len(self.columns["z"]), float(missing))
        return self.pooled.columns[name]


def by_interest(rows: Mapping[str, np.ndarray] | pd.DataFrame) -> np.ndarray:
    """The order of every list of genes: the calls first, and large, sure changes first of all.

    A gene's place goes by the least change that its interval allows. Among the rest, that change
    counts for less the weaker the evidence is.
    """
    lower, upper, fdr, z = (np.asarray(rows[name]) for name in ("lower", "upper", "fdr", "z"))
    least_change = np.maximum(lower, -upper)
    is_called = fdr <= FDR
    interest = np.where(is_called, least_change, np.maximum(least_change, 0) * z**2)
    interest = np.where(is_called | (interest > 0), interest, np.abs(z) - 1e3)
    return np.lexsort((-interest, ~is_called))  # A row without a test has NaN, and goes last.


def gene_rows(
    selection: Selection,
    parts: list[Part],
    without_counts: Callable[[Part], dict[str, float]],
    workers: Workers,
) -> pd.DataFrame:
    """A row for every input gene in each part."""
    is_grouped = parts[0].group is not None
    names = [*STATISTICS, *OF_SAMPLERS * any("kl" in part.columns for part in parts)]
    names += [*SIDES, *BY_GROUP * is_grouped, "ambient"]
    gene_status = selection.gene_status.to_numpy(object)
    is_fitted = gene_status == "fitted"
    is_undetected = gene_status == NOT_DETECTED
    shape = len(parts), len(gene_status)
    numbers = np.empty((len(names), *shape))
    statuses = np.empty(shape, object)
    genes = np.empty(shape, int)

    def fill(number: int) -> None:
        part = parts[number]
        lacks_counts = is_undetected & bool(part.columns)
        lacks_counts[is_fitted] = np.isnan(part.columns.get("z", 0))
        values = _numbers(part, names, is_fitted, lacks_counts, without_counts(part))
        status = gene_status.copy()
        status[is_fitted if part.columns else slice(None)] = part.outcome.status
        status[lacks_counts] = NOT_DETECTED
        order = genes[number] = by_interest(values)
        statuses[number] = status[order]
        for name, column in zip(names, numbers[:, number], strict=True):
            values[name].take(order, out=column, mode="clip")

    def by_part(labels: list[str | None]) -> np.ndarray:
        return np.repeat(np.array(labels, object), len(gene_status))

    list(workers.map(fill, range(len(parts))))
    columns = dict(zip(names, numbers.reshape(len(names), -1), strict=True))
    columns["ambient"] = columns["ambient"] == 1
    table = gene_names(selection, genes.ravel())
    if is_grouped:
        table["group"] = by_part([part.group for part in parts])
    table |= columns
    table["status"] = statuses.ravel()
    table["contrast"] = by_part([part.hypothesis.name for part in parts])
    table["reference"] = by_part([part.hypothesis.reference for part in parts])
    table["replicates"] = by_part([part.outcome.replicates for part in parts])
    index = selection.gene_status.index[genes.ravel()].rename("gene")
    return pd.DataFrame(table, index, copy=False)


def _numbers(
    part: Part,
    names: list[str],
    is_fitted: np.ndarray,
    lacks_counts: np.ndarray,
    without_counts: dict[str, float],
) -> dict[str, np.ndarray]:
    """Each column over all input genes, with changes in log2."""
    known = dict(part.columns)
    if part.outcome.sides is None:
        without_counts = without_counts | dict.fromkeys(SIDES, np.nan)
    else:
        known |= zip(SIDES, part.outcome.sides, strict=True)
    to_log2 = part.hypothesis.contrasts[0].per_unit / np.log(2)
    columns = {}
    for name in names:
        column = np.full(len(is_fitted), np.nan)
        column[is_fitted] = known.get(name, np.nan)
        np.copyto(column, without_counts.get(name, 0), where=lacks_counts)
        columns[name] = column * to_log2 if name in IN_LOG2 else column
    return columns
