"""The planted studies. A contrast names one as ``planted``, and gives its ``settings``."""

import numpy as np
import pandas as pd

from simcd.bench.data import known, planting
from simcd.bench.data.draft import Draft
from simcd.design.covariates import complete_column
from simcd.io.symbols import gene_symbols
from simcd.io.tables import unique_names


def nothing(study: Draft, depth: float = 1) -> None:
    """No gene changes. The treated cells keep a share ``depth`` of their counts."""
    study.draw()
    study.change(depth=depth)


def random_genes(
    study: Draft,
    share: float = 0.1,
    log2fc: float = 1,
    labels: list[str] | None = None,
    up: float | None = None,
) -> None:
    """A ``share`` of the genes change, in the cells of some ``labels`` or in all."""
    study.draw()
    study.strength = 1.0 * study.has_label(labels)
    study.change(planting.gene_effects(len(study.genes), share, log2fc, study.rng, up))


def variable_genes(study: Draft) -> None:
    """Half of the tenth of the genes that vary most between cells change, as real ones tend to."""
    study.draw()
    effects = planting.gene_effects(len(study.genes), 0.5, 1.5, study.rng)
    study.change(effects * planting.are_variable(study.data.counts, 0.1))


def some_cells_respond(study: Draft, labels: list[str], responders: float = 0.3) -> None:
    """Genes rise eightfold, in only a share of the treated cells of some ``labels``."""
    study.draw()
    study.strength = 1.0 * study.has_label(labels)
    effects = planting.gene_effects(len(study.genes), 0.16, 3, study.rng, up=1)
    dose = 1.0 * study.treated * (study.rng.random(len(study.groups)) < responders)
    study.change(effects, dose, true=np.log2(1 + responders * (2.0**effects - 1)))


def uneven_responses(study: Draft) -> None:
    """Each treated sample has from a fifth of a fourfold change to all of it."""
    study.draw()
    effects = planting.gene_effects(len(study.genes), 0.1, 2, study.rng)
    samples = study.samples
    responses = study.rng.uniform(0.2, 1, samples.max() + 1)
    mean = responses[np.unique(samples[study.treated])].mean()
    study.change(effects, study.treated * responses[samples], true=effects * mean)


def noisy_small_group(study: Draft) -> None:
    """Only two samples are treated, and each of their genes has noise of 0.7 in log2."""
    study.assign_groups(treated_samples=2)
    study.keep(study.choose_cells())
    study.change(planting.gene_effects(len(study.genes), 0.1, 3, study.rng))
    study.recount(planting.with_noise, study.samples, 0.7 * study.treated)


def few_cells(study: Draft, fewest: int = 8, most: int = 25) -> None:
    """A fourfold change, where each treated sample keeps only a few cells."""
    study.assign_groups()
    chosen = study.choose_cells()
    samples = pd.factorize(study.samples)[0]
    for sample in np.unique(samples[study.treated]):
        members = study.rng.permutation(np.flatnonzero(chosen & (samples == sample)))
        chosen[members[study.rng.integers(fewest, most + 1) :]] = False
    study.keep(chosen)
    study.change(planting.gene_effects(len(study.genes), 0.1, 2, study.rng))


def quantity(study: Draft) -> None:
    """The samples have evenly spread doses. Methods see them standardised, for one unit."""
    study.draw()
    effects = planting.gene_effects(len(study.genes), 0.1, 2, study.rng)
    dose = study.rng.permutation(np.linspace(0, 1, study.samples.max() + 1))[study.samples]
    study.dose = (dose - dose.mean()) / dose.std(ddof=1)
    study.change(effects, dose, true=effects * dose.std(ddof=1))


def gradient(study: Draft, along: str) -> None:
    """A change that grows from nothing to fourfold ``along`` a column."""
    study.draw()
    study.strength = complete_column(study.data.cells, along).rank(pct=True).to_numpy()
    study.change(planting.gene_effects(len(study.genes), 0.1, 2, study.rng))


def read_counts(study: Draft, share: float = 0, log2fc: float = 3, reads: float = 20) -> None:
    """As without UMIs: each molecule becomes so many ``reads``, on average."""
    if share:
        random_genes(study, share, log2fc)
    else:
        nothing(study)
    study.recount(planting.amplified, reads)


def ambient_rna(study: Draft, share: float = 0.05) -> None:
    """No gene changes, but a ``share`` of a treated cell's molecules are from its sample's soup."""
    nothing(study)
    study.recount(planting.with_ambient, study.samples, share * study.treated)


def labels_in_pieces(study: Draft, pieces: int = 3) -> None:
    """No gene changes, and each label is cut into ``pieces`` at random."""
    nothing(study)
    numbers = study.rng.integers(pieces, size=len(study.groups))
    study.labels = np.asarray(study.labels) + " " + numbers.astype(str)


def fewer_cells(study: Draft, keep: float, count: int = 1) -> None:
    """No gene changes, but the treated group keeps only a share of ``count`` random labels."""
    study.assign_groups()
    chosen = study.choose_cells()
    depleted = planting.depleted_labels(np.asarray(study.labels), count, study.rng)
    at_risk = study.has_label(depleted) & study.treated
    study.keep(chosen & (~at_risk | (study.rng.random(len(chosen)) < keep)))
    study.truth["depleted"] = depleted
    study.change()


def gene_sets(study: Draft, sets: int = 0, share: float = 0.5, log2fc: float = 0.585) -> None:
    """A ``share`` of the genes of so many Hallmark ``sets`` move one way."""
    if (symbols := gene_symbols(study.data.genes)) is not None:  # Sets list symbols.
        study.genes = unique_names(pd.Index(symbols))
    effects, by_set = planting.set_effects(study.genes, sets, share, log2fc, study.rng)
    study.truth["set_truth"] = by_set
    study.draw()
    study.change(effects)


def quiet_label(study: Draft, label: str) -> None:
    """In a real contrast: one label's reference cells stand in both groups, so it has no change."""
    study.assign_groups()
    is_quiet = study.has_label([label])
    halves = np.where(study.groups == 0, study.rng.integers(2, size=len(study.groups)), -1)
    study.groups[is_quiet] = halves[is_quiet]
    study.strength = 1.0 * ~is_quiet
    study.keep(study.choose_cells())


def held_out_samples(study: Draft) -> None:
    """In a real contrast: half of the samples are kept back, to see whether the signs repeat."""
    study.assign_groups()
    is_held = known.held_out(pd.Series(study.samples), study.groups, study.rng)
    study.signs["held_out"] = known.plain_signs(study.data, np.where(is_held, study.groups, -1))
    study.groups[is_held] = -1
    study.keep(study.choose_cells())
