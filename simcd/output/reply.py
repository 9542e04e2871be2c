"""A review in a paragraph, to go into a reply to a reviewer."""

from collections.abc import Iterator

import pandas as pd

from simcd.errors import counted
from simcd.output.results import Review

STABLE = 0.75  # Hennig's (2007) mark for a cluster that returns


def reply(review: Review) -> str:
    tables = {
        "gene call": review.genes,
        "changed share": review.shares,
        "pathway call": review.pathways,
    }
    parts = [_of_samples(table, thing) for thing, table in tables.items() if len(table)]
    opening = "We left out each sample in turn." if parts else "Nothing was called."
    return " ".join([opening, *parts, *_of_the_rest(review)])


def _of_samples(table: pd.DataFrame, thing: str) -> str:
    hinges = table["hinges_on"][table["hinges_on"] != ""]
    calls = counted(len(table), thing)
    if hinges.empty:
        subject = f"All {calls}" if len(table) > 1 else f"The one {thing}"
        return f"{subject} always kept at least half of the change."
    return (
        f"Of the {calls}, {len(table) - len(hinges):,} always kept at least half of their "
        f"change, and {len(hinges):,} did not, most often without {hinges.mode()[0]}."
    )


def _of_the_rest(review: Review) -> Iterator[str]:
    if len(review.genes):
        yield (
            f"Within finer clusters, {review.genes['composition'].sum():,} of the gene calls lost "
            "over half of the change, as a change of composition would."
        )
    shuffles = review.shuffles.dropna()
    if len(shuffles):
        real = shuffles["real_calls"].iloc[0]
        yield (
            f"In {counted(len(shuffles), 'shuffle')} of the samples' conditions, within pairs and "
            f"batches, a median of {shuffles['calls'].median():g} genes and at most "
            f"{shuffles['calls'].max():,.0f} were called in all cells together, against {real:,} "
            "with the real conditions."
        )
    if review.shuffles["status"].iloc[0] != "shuffled":
        yield "There are too few samples for a full set of shuffles."
    is_stable = review.clusters["stability"] >= STABLE
    yield (
        f"With a tenth of the cells left out, {is_stable.sum()} of "
        f"{counted(len(is_stable), 'cluster')} returned with a mean Jaccard overlap of "
        f"{STABLE} or more."
    )
