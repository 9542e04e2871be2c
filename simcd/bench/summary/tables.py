"""Means over replicates, as TSV and Markdown."""

import gzip
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from simcd.bench.contract import UNCONVERGED
from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import TUNED
from simcd.bench.running import store
from simcd.bench.running.run import OK
from simcd.bench.summary import scoring
from simcd.bench.summary.metrics import NEIGHBOURS
from simcd.compute.atomic import atomic

METRIC_NAMES = {
    "auc_roc": "AUC-ROC",
    "average_precision": "Average precision",
    "observed_fdr": "Observed FDR at 0.05",
    "power": "Power at FDR 0.05",
    "matched_power": "Power where 5% of the calls are in truth wrong",
    "known_called": "Share of the known genes that are called",
    "known_row": "Median row of the known genes",
    "repeated_calls": "Calls with the same sign in the other donors",
    "repeated_share": "Share of calls with the same sign in the other donors",
    "common_power": "Power on the changed genes that every method tests",
    "power_by_type": "Power, counting a gene once for each type that it changed in",
    "tested_genes": "Genes tested",
    "estimate_over_truth": "Estimate over the true change, on changed genes with 100 counts",
    "quiet_group_calls": "Most calls in a group that did not change",
    "unmarked_wrong_calls": "Wrong calls that are not marked as ambient",
    "unmarked_right_share": "Share of right calls that are not marked as ambient",
    "calls": "Calls at FDR 0.05",
    "any_call": "Share of splits with any call",
    "label_recall": "Recall of labels from 15 neighbours",
    "pair_recall": "Recall of two related labels, among their cells alone",
    "ari": "ARI of its clusters",
    "best_ari": "ARI at the resolution that the true labels would choose",
    "types": "Known types with a cluster of their own (F1 of 0.7)",
    "best_types": "Known types with a cluster, at the resolution that the true labels would choose",
    "known_types": "Known types of at least 20 cells",
    "effect_error": "Error of cells' log2 changes, all genes",
    "effect_error_changed": "Error of cells' log2 changes, changed genes",
    "coverage": "Coverage of 90% intervals, changed genes",
    "wrong_calls": "Wrong calls at FDR 0.05",
    "pooled_fdr": "Observed FDR at 0.05, pooled over replicates",
    "nmi": "NMI of its clusters",
    "clusters": "Number of clusters",
    "asw": "Average silhouette width",
    "neighbour_purity": "Neighbour purity",
    "unscored_genes": "Genes without a score, ranked last",
    "wall_seconds": "Wall time (s)",
    "cpu_seconds": "CPU time (s)",
    "peak_mb": "Peak memory (MB)",
}
_FAMILIES = {
    "auc_roc_by": "AUC-ROC, ranking by",
    "mixing_by": "Mixing within types, by",
    "ari": "ARI of clusters by",
    "nmi": "NMI of clusters by",
    "types": "Known types with a cluster of their own, by",
    "unassigned": "Share of cells left unassigned by",
    "clusters": "Number of clusters by",
}

HEADLINES = (
    ["observed_fdr", "power", "calls"],
    ["auc_roc"],
    ["known_called", "known_row", "repeated_share"],
    ["asw", "label_recall"],
    ["types", "ari", "label_recall"],
    ["effect_error", "effect_error_changed"],
)

IN_WORDS = {
    "zeros": "{}% zeros",
    "inflated": "{}% inflated",
    "log2fc": "log2 threshold {}",
    "ratio": "ratio {}",
    "covariates": "covariates: {}",
    "K": "{} factors",
}
AT_A_GLANCE = {
    "calls": "calls",
    "any_call": "splits with a call",
    "observed_fdr": "mean share wrong ± its standard error",
    "pooled_fdr": "share wrong of all calls",
    "quiet_group_calls": "calls in a quiet group",
    "tested_genes": "genes tested",
    "power": "power",
    "matched_power": "power at 5% wrong",
    "common_power": "power, genes all test",
    "coverage": "90% intervals cover",
    "estimate_over_truth": "estimate / truth",
}


def metric_name(metric: str) -> str:
    for family, name in _FAMILIES.items():
        if metric.startswith(f"{family}_"):
            return f"{name} {metric.removeprefix(f'{family}_')}"
    return METRIC_NAMES.get(metric, metric)


def scenario_in_words(scenario: str) -> str:
    words = []
    for part in scenario.split(";"):
        key, sign, value = part.partition("=")
        words.append(IN_WORDS.get(key, f"{key}{sign}{{}}").replace("{}", value))
    return ", ".join(words).replace("_", " ")


def headline_metrics(scores: pd.DataFrame) -> list[str]:
    """What a study's figure shows: the first choice that the most scenarios have."""
    scenarios = scores[scores["status"] == OK].groupby("metric")["scenario"].nunique()
    choice = max(HEADLINES, key=lambda metrics: scenarios.get(metrics[0], 0))
    if choice[0] not in scenarios:
        return ["calls" if "calls" in scenarios else "cpu_seconds"]
    return [metric for metric in choice if metric in scenarios]


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """Mean, sd and n. A failed run is counted under every metric that it should have had."""
    keys = ["study", "scenario", "method"]
    failures = scores[scores["status"] != OK]
    is_run = failures["metric"].isin(scoring.HEADLINES.values())
    spread = (
        failures[is_run]
        .drop(columns="metric")
        .merge(
            pd.DataFrame({"metric": [m for m in scores["metric"].unique() if "_by_" not in m]}),
            "cross",
        )
    )
    rows = pd.concat([scores.drop(failures.index[is_run]), spread]).assign(
        failed=lambda table: table["status"] != OK
    )
    summary = (
        rows.groupby([*keys, "metric"], sort=False)
        .agg(
            mean=("value", "mean"),
            sd=("value", "std"),
            n=("value", "count"),
            failed=("failed", "sum"),
            data=("data", "first"),
            cases=("cases", "first"),
            unconverged=("note", lambda notes: (notes == UNCONVERGED).sum()),
        )
        .reset_index()
    )
    wrong = summary[summary["metric"] == "wrong_calls"]
    calls = wrong[keys].merge(summary[summary["metric"] == "calls"])["mean"].to_numpy()
    pooled = wrong["mean"] / calls.clip(1e-9)
    pooled_rows = wrong.assign(metric="pooled_fdr", mean=pooled, sd=float("nan"))
    return pd.concat([summary, pooled_rows], ignore_index=True) if len(wrong) else summary


def markdown(table: pd.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"

    rows = table.astype(object).where(table.notna(), "").to_numpy()
    return "\n".join([line(table.columns), line(["---"] * table.shape[1]), *map(line, rows)]) + "\n"


def mean_text(row: pd.Series, digits: int = 3) -> str:
    """A row of `summarise` as "mean ± sd (n)", with its failures."""
    text = f"{row['mean']:.{digits}f}" if row["n"] else ""
    text += f" ± {row['sd']:.{digits}f}" if pd.notna(row["sd"]) else ""
    text += f" ({row['n']:.0f})" if row["n"] else ""
    text += f" **{row['failed']:.0f} failed**" if row["failed"] else ""
    return (text + f" {row['unconverged']:.0f} {UNCONVERGED}" * bool(row["unconverged"])).strip()


def metric_table(summary: pd.DataFrame, metric: str, methods: Mapping[str, Method]) -> str:
    """Scenarios by methods: mean ± sd (n)."""
    rows = summary[summary["metric"] == metric]
    digits = 3 if rows["mean"].abs().max() < 5 and not metric.endswith(("calls", "seconds")) else 1
    cells = rows.assign(text=[mean_text(row, digits) for _, row in rows.iterrows()])
    wide = cells.pivot(index="scenario", columns="method", values="text")
    wide = wide.loc[summary["scenario"].drop_duplicates()[lambda s: s.isin(wide.index)]]
    wide = wide[[name for name in methods if name in wide]].fillna("not applicable")
    if summary["study"].iloc[0] == "maps" and len(wide) > 1 and not rows["failed"].any():
        means = rows.pivot(index="scenario", columns="method", values="mean")
        total = "sum" if "types" in metric else "mean"
        spans = {"all data sets": means}
        if 0 < len(complete := means.dropna()) < len(means):
            spans[f"the {len(complete)} with every method"] = complete
        is_tuned = rows.groupby("scenario")["data"].first().str.contains(TUNED)
        if is_tuned.nunique() > 1:
            spans["those that shaped our settings"] = means[is_tuned]
            spans["the others"] = means[~is_tuned]
        for name, part in spans.items():
            values = part.dropna(axis=1).agg(total)
            wide.loc[f"{total} of {name}"] = values.map(f"{{:.{digits}f}}".format)
    return markdown(wide.rename(columns=lambda name: methods[name].label).reset_index())


def error_table(summary: pd.DataFrame, methods: Mapping[str, Method]) -> str:
    """A row for each scenario and method, with the means that say whether a test can be trusted."""
    keys = ["scenario", "method"]
    runs = summary.groupby(keys, sort=False).agg(runs=("n", "max"), failed=("failed", "max"))
    means = summary.pivot(index=keys, columns="metric", values="mean")
    table = runs.reset_index().assign(method=lambda t: [methods[m].label for m in t["method"]])
    for metric in filter(means.__contains__, AT_A_GLANCE):
        digits = 0 if metric == "tested_genes" else 1 if metric.endswith("calls") else 3
        values = means.loc[runs.index, metric].map(f"{{:,.{digits}f}}".format, "ignore")
        if metric == "observed_fdr":
            own = summary[summary["metric"] == metric].set_index(keys).reindex(runs.index)
            values += (own["sd"] / own["n"] ** 0.5).map(" ± {:.3f}".format, "ignore").fillna("")
        table[AT_A_GLANCE[metric]] = values.to_numpy()
    return markdown(table if table["failed"].any() else table.drop(columns="failed"))


def caveats(scores: pd.DataFrame, methods: Mapping[str, Method]) -> list[str]:
    """Stand-ins, short groups, failures, warnings and a score that cannot fail, a line each."""
    lines = []
    for note, rows in scores[scores["data"] != ""].groupby("data", sort=False):
        partial = rows["scenario"].nunique() < scores["scenario"].nunique()
        names = rows["scenario"].unique()
        where = f" ({', '.join(names)})" if partial else ""
        lines.append(f"Data{where}: {note}.")
    runs = scores.drop_duplicates(["scenario", "replicate", "method", "status", "note"])
    remarks = runs["note"].where(runs["status"] == OK, runs["status"])
    for (method, remark), rows in runs[remarks != ""].groupby(["method", remarks], sort=False):
        lines.append(f"{methods[method].label}, in {len(rows)} of its runs: {remark}.")
    by_chance = scores[(scores["method"] == "shuffled") & (scores["metric"] == "label_recall")]
    if len(by_chance) and (by_chance["value"] == 1).all():
        lines.append(
            "Even shuffled cells have a recall of 1, so recall says nothing here. "
            f"It counts only labels with at least {NEIGHBOURS} cells."
        )
    return lines


def data_notes(scores: pd.DataFrame) -> str:
    """Each note on the data, once."""
    notes = [note for data in scores["data"].dropna().unique() for note in data.split("; ")]
    return "; ".join(dict.fromkeys(filter(None, notes)))


def study_page(title: str, scores: pd.DataFrame, methods: Mapping[str, Method]) -> str:
    summary = summarise(scores)
    order = [
        *headline_metrics(scores),
        "pooled_fdr",
        *METRIC_NAMES,
        *sorted(set(summary["metric"])),
    ]
    order.sort(key=lambda metric: metric in scoring.COSTS)
    parts = [f"# {title}\n\nEach cell is the mean ± sd (n replicates).\n"]
    parts += ["".join(f"- {line}\n" for line in caveats(scores, methods))]
    if "pooled_fdr" in set(summary["metric"]):
        parts.append(f"## At a glance, at an FDR of 0.05\n\n{error_table(summary, methods)}")
    for metric in dict.fromkeys(m for m in order if m in set(summary["metric"])):
        parts.append(f"## {metric_name(metric)}\n\n{metric_table(summary, metric, methods)}")
    return "\n".join(parts)


def write_tsv(table: pd.DataFrame, path: store.PathLike, *, index: bool = False) -> None:
    content = table.to_csv(sep="\t", index=index, float_format="%.5g").encode()
    if Path(path).suffix == ".gz":  # With no date or name inside, a rerun writes the same bytes.
        content = gzip.compress(content, mtime=0)
    with atomic(path) as partial:
        partial.write_bytes(content)


def write_text(text: str, path: store.PathLike) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")
