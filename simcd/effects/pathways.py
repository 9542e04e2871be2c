"""The table of gene sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.biology.gene_sets import LEAST_GENES, GeneSets
from simcd.design.contrasts import Hypothesis
from simcd.design.units import INDEPENDENT_CELLS
from simcd.effects import error_rates, probabilities
from simcd.effects.group_tests import NO_REPLICATES, TESTED, Outcome
from simcd.settings import FDR

MOST_DRIVERS = 8
TOO_FEW = f"not tested: Fewer than {LEAST_GENES} of its genes have counts."

Part = tuple[Hypothesis, Outcome, str | None]  # with its group of cells


def pathway_table(
    sets: GeneSets, parts: Sequence[Part], symbols: np.ndarray, interval: float
) -> pd.DataFrame:
    """A row for each set and part, the most significant first."""
    tables = [_rows(sets, *part, symbols, interval) for part in parts]
    if tested := [table for table in tables if (table["status"] == TESTED).any()]:
        z = np.array([table["z"] for table in tested])
        fdr = error_rates.false_discovery_rates(z, np.ones(z.shape))
        for table, own in zip(tested, fdr, strict=True):
            table["fdr"] = np.where(table["z"].notna(), own, np.nan)
    table = pd.concat(tables)
    table = table.iloc[np.lexsort((-table["z"].abs(), table["fdr"]))]
    # Without replicates z only orders the sets: it takes their genes as independent.
    table.loc[(table["status"] != TESTED).to_numpy(), ["sd", "lower", "upper", "z"]] = np.nan
    table.insert(
        table.columns.get_loc("fdr"), "pvalue", probabilities.two_sided(table["z"].to_numpy())
    )
    table.loc[(table["fdr"] > FDR).to_numpy(), "genes"] = ""  # What did not move has no drivers.
    return table


def _rows(
    sets: GeneSets,
    hypothesis: Hypothesis,
    outcome: Outcome,
    group: str | None,
    symbols: np.ndarray,
    interval: float,
) -> pd.DataFrame:
    blank = np.full((3, len(sets.names)), np.nan)
    mean, sd, z = blank if outcome.sets is None else outcome.sets
    mean, sd = (v * hypothesis.contrasts[0].per_unit / np.log(2) for v in (mean, sd))
    by_gene = outcome.estimate.z if outcome.estimate else np.full(len(symbols), np.nan)
    reach = ndtri((1 + interval) / 2) * sd
    status = outcome.status
    if status == TESTED and outcome.replicates == INDEPENDENT_CELLS:
        status = NO_REPLICATES  # Only samples show how far a set's genes move together.
    columns = {
        "direction": np.select([mean > 0, mean < 0], ["up", "down"], ""),
        "log2fc": mean,
        "sd": sd,
        "lower": mean - reach,
        "upper": mean + reach,
        "fdr": np.nan,
        "z": z,
        "genes": _drivers(sets, by_gene, np.sign(mean), symbols),
        "size": (sets.members @ np.isfinite(by_gene)).astype(int),
        "status": np.where(np.isnan(z) & (outcome.sets is not None), TOO_FEW, status),
        "contrast": hypothesis.name,
        "reference": hypothesis.reference,
        "replicates": outcome.replicates,
    }
    return pd.DataFrame(columns | ({} if group is None else {"group": group}), sets.names)


def _drivers(sets: GeneSets, z: np.ndarray, signs: np.ndarray, symbols: np.ndarray) -> list[str]:
    """Each set's genes with the most evidence of a change its way."""
    starts = sets.members.indptr
    genes = sets.members.indices
    owners = np.repeat(np.arange(len(signs)), np.diff(starts))
    along = np.nan_to_num(z[genes] * signs[owners])
    ranked = symbols[genes[np.lexsort((-along, owners))]].tolist()
    counts = np.minimum(np.bincount(owners, along > 1, len(signs)), MOST_DRIVERS).astype(int)
    return [", ".join(ranked[start : start + n]) for start, n in zip(starts, counts, strict=False)]
