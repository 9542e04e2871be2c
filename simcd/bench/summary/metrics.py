"""How well one result matches the truth."""

import numpy as np
import pandas as pd
from sklearn import metrics
from sklearn.neighbors import NearestNeighbors

FDR = 0.05
NEIGHBOURS = 15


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
        for name in genes.columns[genes.columns.str.startswith("score")]:
            metric = "auc_roc" + name.replace("score_", "_by_").removeprefix("score")
            values[metric] = metrics.roc_auc_score(truth["de"], ranks(genes[name]))
        values["average_precision"] = metrics.average_precision_score(
            truth["de"], ranks(genes["score"])
        )
    if exact_nulls and "fdr" in genes:
        called, right = genes["fdr"] <= FDR, truth["de"] == 1
        if "log2fc" in genes:
            right &= np.sign(genes["log2fc"]) == np.sign(truth["log2fc"])
        values["observed_fdr"] = (called & ~right).sum() / max(called.sum(), 1)
        if truth["de"].any():
            values["power"] = (called & right).sum() / truth["de"].sum()
    return values


def embedding_metrics(embedding: np.ndarray, labels: np.ndarray | None) -> dict[str, float]:
    """Against the true labels. Purity is the share of a cell's neighbours that have its label."""
    if labels is None or len(set(labels)) < 2:
        return {}
    finder = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(labels) - 1)).fit(embedding)
    neighbours = finder.kneighbors(return_distance=False)
    return {
        "asw": metrics.silhouette_score(embedding, labels),
        "neighbour_purity": float(np.mean(labels[neighbours] == labels[:, None])),
    }


def cluster_metrics(found: np.ndarray, labels: np.ndarray | None) -> dict[str, float]:
    """Unassigned cells count as one more cluster, so leaving cells out earns nothing."""
    values = {"clusters": float(found.max() + 1), "unassigned": float(np.mean(found < 0))}
    if labels is not None:
        values["ari"] = metrics.adjusted_rand_score(labels, found)
        values["nmi"] = metrics.normalized_mutual_info_score(labels, found)
    return values
