"""How well one result matches the truth.

scikit-learn is imported where it is used: that takes longer than most of the scores do.
"""

from typing import Any

import numpy as np
import pandas as pd

FDR = 0.05
NEIGHBOURS = 15
Z_90 = 1.645


def ranks(scores: pd.Series) -> pd.Series:
    """Unscored genes come last. Ties share a rank, which in an AUC counts half."""
    return scores.rank(na_option="top")


def gene_metrics(
    genes: pd.DataFrame, truth: pd.DataFrame | None, exact_nulls: bool
) -> dict[str, float]:
    values = {"unscored_genes": float(genes["score"].isna().sum())}
    if "fdr" in genes:
        values["calls"] = float((genes["fdr"] <= FDR).sum())
    if truth is None:
        return values
    truth = truth.dropna(subset="de")
    genes = genes.loc[truth.index]
    if truth["de"].nunique() == 2:
        from sklearn.metrics import average_precision_score, roc_auc_score

        for name in genes.columns[genes.columns.str.startswith("score")]:
            metric = "auc_roc" + name.replace("score_", "_by_").removeprefix("score")
            values[metric] = roc_auc_score(truth["de"], ranks(genes[name]))
        values["average_precision"] = average_precision_score(truth["de"], ranks(genes["score"]))
    if exact_nulls and "fdr" in genes:
        right = truth["de"] == 1
        if "log2fc" in genes:
            right &= np.sign(genes["log2fc"]) == np.sign(truth["log2fc"])
        values |= _error_rates(right[genes["fdr"] <= FDR], truth["de"].sum())
    return values


def _error_rates(right: pd.Series, n_changed: float) -> dict[str, float]:
    """``right`` has a row for each call. What is called several times is found once."""
    values = {
        "calls": float(len(right)),
        "wrong_calls": float((~right).sum()),
        "any_call": float(len(right) > 0),
        "observed_fdr": (~right).sum() / max(len(right), 1),
    }
    return values | ({"power": right[right].index.nunique() / n_changed} if n_changed else {})


def within_metrics(
    table: pd.DataFrame, clusters: np.ndarray, truth: dict[str, Any]
) -> dict[str, float]:
    """A cluster stands for its commonest label. A call where that label has no effect is wrong."""
    label = pd.crosstab(clusters, truth["labels"]).idxmax(axis=1)
    is_affected = pd.Series(truth["strength"]).groupby(truth["labels"]).max() > 0
    calls = table[table["fdr"] <= FDR]
    planted = truth["genes"].loc[calls.index, "log2fc"].to_numpy()
    affected = calls["group"].map(label).map(is_affected).to_numpy(bool)
    return _error_rates((calls["log2fc"] * planted > 0) & affected, truth["genes"]["de"].sum())


def abundance_metrics(shares: pd.DataFrame, depleted: list[str]) -> dict[str, float]:
    """Only a depleted label's fall is right: the others lost no cell."""
    calls = shares[shares["fdr"] <= FDR]
    return _error_rates((calls["log2fc"] < 0) & calls.index.isin(depleted), len(depleted))


def cell_effect_metrics(
    found: np.ndarray, sd: np.ndarray | None, expected: np.ndarray
) -> dict[str, float]:
    """Root mean squared errors in log2 fold change, and how often 90% intervals hold the truth."""
    errors, changed = found - expected, expected.any(axis=0)
    values = {"effect_error": np.sqrt(np.mean(errors**2))}
    if changed.any():
        values["effect_error_changed"] = np.sqrt(np.mean(errors[:, changed] ** 2))
        if sd is not None:
            values["coverage"] = np.mean(np.abs(errors[:, changed]) <= Z_90 * sd[:, changed])
    return values


def _neighbours(embedding: np.ndarray) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors

    finder = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(embedding) - 1))
    return finder.fit(embedding).kneighbors(return_distance=False)


def _label_recall(neighbours: np.ndarray, labels: np.ndarray) -> float:
    """The share of cells whose neighbours vote for their label, averaged over the labels.

    Labels with fewer cells than there are neighbours are left out, unless all are that small.
    """
    names, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    votes = np.eye(len(names), dtype=np.int16)[codes[neighbours]].sum(axis=1)
    recall = np.bincount(codes, votes.argmax(axis=1) == codes) / sizes
    return float(recall[sizes >= min(NEIGHBOURS, sizes.max())].mean())


def embedding_metrics(embedding: np.ndarray, labels: np.ndarray | None) -> dict[str, float]:
    """Against the true labels. Purity is the share of a cell's neighbours that have its label."""
    from sklearn.metrics import silhouette_score

    if labels is None or len(set(labels)) < 2:
        return {}
    neighbours = _neighbours(embedding)
    return {
        "asw": silhouette_score(embedding, labels),
        "neighbour_purity": float(np.mean(labels[neighbours] == labels[:, None])),
        "label_recall": _label_recall(neighbours, labels),
    }


def map_metrics(
    embedding: np.ndarray, clusters: np.ndarray, labels: np.ndarray, batches: pd.DataFrame
) -> dict[str, float]:
    """``mixing_by_X`` is the share of neighbours from another level of X, over the share that
    perfect mixing within each label would give.
    """
    neighbours = _neighbours(embedding)
    values = {"label_recall": _label_recall(neighbours, labels)}
    values |= cluster_metrics(pd.factorize(clusters)[0], labels)
    del values["unassigned"]
    for name, column in batches.items():
        batch = column.cat.codes.to_numpy()
        cells = pd.Series(batch)
        alike = cells.groupby([labels, batch]).transform("size")
        perfect = 1 - (alike - 1) / (cells.groupby(labels).transform("size") - 1).clip(lower=1)
        values[f"mixing_by_{name}"] = np.mean(batch[neighbours] != batch[:, None]) / perfect.mean()
    return values


def cluster_metrics(found: np.ndarray, labels: np.ndarray | None) -> dict[str, float]:
    """Unassigned cells count as one more cluster, so leaving cells out earns nothing."""
    from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

    values = {"clusters": float(found.max() + 1), "unassigned": float(np.mean(found < 0))}
    if labels is not None:
        values["ari"] = adjusted_rand_score(labels, found)
        values["nmi"] = normalized_mutual_info_score(labels, found)
    return values
