"""How well one result matches the truth.

scikit-learn is imported where it is used: that takes longer than most of the scores do.
"""

from typing import Any

import numpy as np
import pandas as pd

FDR = 0.05
NEIGHBOURS = 15
Z_90 = 1.645
WELL_MEASURED = 100  # counts of a gene, in the cells that a row is about
LEAST_F1 = 0.7  # of a known type's best cluster, for the type to count as found
LEAST_TYPE_CELLS = 20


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
        is_de = truth["de"] == 1
        for name in genes.columns[genes.columns.str.startswith("score")]:
            metric = "auc_roc" + name.replace("score_", "_by_").removeprefix("score")
            values[metric] = _auc(ranks(genes[name]), is_de)
        values["average_precision"] = _average_precision(ranks(genes["score"]), is_de)
    if exact_nulls and "fdr" in genes:
        rows = genes.assign(true=truth["log2fc"] * truth["de"]).dropna(subset="fdr")
        values |= _error_rates(_is_right(rows[rows["fdr"] <= FDR]), truth["de"].sum())
        values |= _power_at_equal_error(rows, truth["de"].sum())
    return values


def _auc(rank: pd.Series, is_de: pd.Series) -> float:
    """Mann and Whitney's U, over its largest value."""
    return (rank[is_de].mean() - (is_de.sum() + 1) / 2) / (~is_de).sum()


def _average_precision(rank: pd.Series, is_de: pd.Series) -> float:
    found, listed = (r.rank(method="max", ascending=False) for r in (rank[is_de], rank))
    return (found / listed[is_de]).mean()


def judged_rows(task: str, result: dict[str, Any], truth: dict[str, Any]) -> pd.DataFrame:
    """The tested rows, with each one's ``true`` change and ``counts``.

    A cluster stands for its commonest label. The change is NaN where it is not known.
    """
    genes = truth["genes"]
    totals = truth["totals"]
    if task == "de":
        rows = result["genes"].assign(true=genes["log2fc"], counts=totals.sum(axis=0))
        return rows.dropna(subset="fdr")
    rows = result["by_group"]
    labels = truth["labels"]
    label = rows["group"].map(pd.crosstab(result["clusters"], labels).idxmax(axis=1))
    is_affected = label.map(pd.Series(truth["strength"]).groupby(labels).max() > 0).to_numpy(bool)
    rows = rows.assign(label=label, affected=is_affected)
    if genes is None:
        return rows.assign(true=np.where(is_affected, np.nan, 0))
    columns = genes.index.get_indexer(rows.index)
    return rows.assign(
        true=genes["log2fc"].to_numpy()[columns] * is_affected,
        counts=totals[np.searchsorted(np.unique(labels), label.to_numpy(str)), columns],
    )


def estimate_metrics(rows: pd.DataFrame) -> dict[str, float]:
    """How many genes were tested, and how near the well-measured changes come to the truth."""
    values = {"tested_genes": float(rows.index.nunique())}
    changed = rows[(rows["true"] != 0) & (rows["counts"] >= WELL_MEASURED)]
    if len(changed) and "log2fc" in rows:
        values["estimate_over_truth"] = np.mean(changed["log2fc"] / changed["true"])
        if "lower" in rows:
            values["coverage"] = changed["true"].between(changed["lower"], changed["upper"]).mean()
    return values


def changed_genes(rows: pd.DataFrame, truth: pd.DataFrame) -> dict[str, str]:
    """Which changed genes were tested, and which found, as hexadecimal masks.

    They let a summary compare methods on the genes that all of them test.
    """
    changed = truth.index[truth["de"] == 1]
    rows = rows[rows["true"] != 0]
    found = rows[_is_right(rows) & (rows["fdr"] <= FDR)]
    return {
        name: np.packbits(changed.isin(part.index)).tobytes().hex()
        for name, part in (("tested", rows), ("found", found))
    }


def _is_right(rows: pd.DataFrame) -> pd.Series:
    return rows.get("log2fc", rows["true"]) * rows["true"] > 0


def _error_rates(right: pd.Series, n_changed: float) -> dict[str, float]:
    """``right`` has a row for each call. What is called several times is found once."""
    values = {
        "calls": float(len(right)),
        "wrong_calls": float((~right).sum()),
        "any_call": float(len(right) > 0),
        "observed_fdr": (~right).sum() / max(len(right), 1),
    }
    return values | ({"power": right[right].index.nunique() / n_changed} if n_changed else {})


def _power_at_equal_error(rows: pd.DataFrame, n_changed: float) -> dict[str, float]:
    """At the largest ``fdr`` up to which at most `FDR` of the calls are in truth wrong."""
    if not n_changed:
        return {}
    right = _is_right(rows)
    by_level = right.groupby(rows["fdr"].to_numpy()).agg(["sum", "size"]).cumsum()
    allowed = by_level.index[by_level["sum"] >= (1 - FDR) * by_level["size"]]
    found = rows.index[right & (rows["fdr"] <= max(allowed, default=-1))]
    return {"matched_power": found.nunique() / n_changed}


def sign_metrics(rows: pd.DataFrame, signs: pd.DataFrame) -> dict[str, float]:
    """Of a real contrast. ``rows`` are indexed by gene, and a gene may have one in each group.

    A known gene without a row comes last.
    """
    calls = rows[rows["fdr"] <= FDR]
    values = {}
    if "known" in signs:
        known = signs["known"][signs["known"] != 0]
        is_right = calls["log2fc"] * signs["known"][calls.index].to_numpy() > 0
        values["known_called"] = calls.index[is_right].nunique() / len(known)
        if "score" in rows:
            places = rows["score"].rank(ascending=False, na_option="bottom")
            values["known_row"] = places[known.index].median()
    if "held_out" in signs:
        repeats = calls["log2fc"] * signs["held_out"][calls.index].to_numpy() > 0
        values["repeated_calls"] = float(repeats.sum())
        values |= {"repeated_share": repeats.mean()} if len(calls) else {}
    return values


def within_metrics(rows: pd.DataFrame, truth: dict[str, Any]) -> dict[str, float]:
    """Of `judged_rows`. A call where the cluster's label has no effect is wrong."""
    calls = rows[rows["fdr"] <= FDR]
    values = {}
    if not truth["strength"].all():
        quiet = calls.loc[~calls["affected"], "group"].value_counts()
        values["quiet_group_calls"] = float(max(quiet, default=0))
    if truth["genes"] is None:
        return values | {"calls": float(len(calls))}
    right = _is_right(calls)
    n_changed = truth["genes"]["de"].sum()
    values |= _error_rates(right, n_changed) | _power_at_equal_error(rows, n_changed)
    if n_changed:
        pairs = set(zip(calls.index[right], calls.loc[right, "label"], strict=True))
        n_labels = len(set(truth["labels"][truth["strength"] > 0]))
        values["power_by_type"] = len(pairs) / n_changed / n_labels
    if "ambient" in calls:
        is_kept = ~calls["ambient"].astype(bool)
        values["unmarked_wrong_calls"] = float((~right & is_kept).sum())
        values |= {"unmarked_right_share": is_kept[right].mean()} if right.any() else {}
    return values


def abundance_metrics(shares: pd.DataFrame, depleted: list[str]) -> dict[str, float]:
    """Only a depleted label's fall is right: the others lost no cell."""
    calls = shares[shares["fdr"] <= FDR]
    return _error_rates((calls["log2fc"] < 0) & calls.index.isin(depleted), len(depleted))


def pathway_metrics(found: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """Power is on the planted sets. A call is right if the set's net change is that way."""
    calls = truth.join(found[found["fdr"] <= FDR], how="inner")
    values = _error_rates(calls["log2fc"] * calls["net"] > 0, 0)
    if n_planted := np.count_nonzero(truth["planted"]):
        values["power"] = np.sum(calls["log2fc"] * calls["planted"] > 0) / n_planted
    return values


def cell_effect_metrics(
    found: np.ndarray, sd: np.ndarray | None, expected: np.ndarray
) -> dict[str, float]:
    """Root mean squared errors in log2 fold change, and how often 90% intervals hold the truth."""
    errors = found - expected
    changed = expected.any(axis=0)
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


def embedding_metrics(
    embedding: np.ndarray, labels: np.ndarray | None, pair: list[str] | None = None
) -> dict[str, float]:
    """Against the true labels. Purity is the share of a cell's neighbours that have its label.

    ``pair_recall`` is the recall among the cells of two labels alone: 0.5 where they are mixed.
    """
    from sklearn.metrics import silhouette_score

    if labels is None or len(set(labels)) < 2:
        return {}
    neighbours = _neighbours(embedding)
    values = {
        "asw": silhouette_score(embedding, labels),
        "neighbour_purity": float(np.mean(labels[neighbours] == labels[:, None])),
        "label_recall": _label_recall(neighbours, labels),
    }
    if pair:
        paired = np.isin(labels, pair)
        values["pair_recall"] = _label_recall(_neighbours(embedding[paired]), labels[paired])
    return values


def map_metrics(
    embedding: np.ndarray, clusters: np.ndarray, labels: np.ndarray, batches: pd.DataFrame
) -> dict[str, float]:
    """``mixing_by_X`` is the share of neighbours from another level of X, over the share that
    perfect mixing within each label would give.
    """
    neighbours = _neighbours(embedding)
    values = {"label_recall": _label_recall(neighbours, labels)}
    values |= partition_metrics(clusters, labels)
    values["known_types"] = float(np.sum(pd.Series(labels).value_counts() >= LEAST_TYPE_CELLS))
    for name, column in batches.items():
        batch = column.cat.codes.to_numpy()
        cells = pd.Series(batch)
        alike = cells.groupby([labels, batch]).transform("size")
        perfect = 1 - (alike - 1) / (cells.groupby(labels).transform("size") - 1).clip(lower=1)
        values[f"mixing_by_{name}"] = np.mean(batch[neighbours] != batch[:, None]) / perfect.mean()
    return values


def partition_metrics(clusters: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """``types`` counts the known types that have a cluster of their own."""
    values = cluster_metrics(pd.factorize(clusters)[0], labels)
    del values["unassigned"]
    table = pd.crosstab(labels, clusters).to_numpy()
    sizes = table.sum(axis=1)
    f1 = (2 * table / np.add.outer(sizes, table.sum(axis=0))).max(axis=1)
    return values | {"types": float(np.sum((f1 >= LEAST_F1) & (sizes >= LEAST_TYPE_CELLS)))}


def best_resolution_metrics(sweep: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Each metric at its own best resolution, which only the true labels can choose."""
    scores = pd.DataFrame([partition_metrics(clusters, labels) for clusters in sweep])
    return {f"best_{name}": scores[name].max() for name in ("ari", "types")}


def cluster_metrics(found: np.ndarray, labels: np.ndarray | None) -> dict[str, float]:
    """Unassigned cells count as one more cluster, so leaving cells out earns nothing."""
    from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

    values = {"clusters": float(found.max() + 1), "unassigned": float(np.mean(found < 0))}
    if labels is not None:
        values["ari"] = adjusted_rand_score(labels, found)
        values["nmi"] = normalized_mutual_info_score(labels, found)
    return values
