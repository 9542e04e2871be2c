"""One question's tests, and the tables of genes and of gene sets that are made from them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simcd.biology.gene_sets import GeneSets
from simcd.compute.workers import one_blas_thread
from simcd.design.contrasts import Hypothesis, Question, resolve
from simcd.effects import caveats
from simcd.effects.gene_statistics import Tabulator, judged_parts
from simcd.effects.group_tests import Outcome, Tester
from simcd.effects.memory import check_test_memory
from simcd.effects.pathways import pathway_table
from simcd.effects.pseudobulk import Sums
from simcd.errors import InputError
from simcd.sampler.draws import Draws
from simcd.settings import FDR


@dataclass(frozen=True)
class Tests:
    tester: Tester
    question: Question
    hypotheses: list[Hypothesis]
    groups: pd.Categorical | None  # None for a test of all cells
    outcomes: list[list[Outcome]]  # by group, and last of all cells
    sets: GeneSets | None

    @classmethod
    @one_blas_thread()
    def of_all_cells(
        cls, tester: Tester, question: Question, types: np.ndarray, sets: GeneSets | None = None
    ) -> "Tests":
        """Cells are compared within their ``types``, which are numbered from 0."""
        hypotheses = resolve(tester.study.design, question)
        tester = replace(tester, gene_sets=sets and sets.members)
        check_test_memory(tester.study, hypotheses, 0, tester.workers.threads)
        with tester.workers.waiting("Testing genes"):
            outcomes = [tester.overall(hypotheses, tester.sums(hypotheses, types))]
        return cls(tester, question, hypotheses, None, outcomes, sets)

    @classmethod
    @one_blas_thread()
    def by_group(
        cls,
        tester: Tester,
        question: Question,
        groups: pd.Categorical,
        sets: GeneSets | None = None,
    ) -> "Tests":
        hypotheses = resolve(tester.study.design, question)
        tester = replace(tester, gene_sets=sets and sets.members)
        n_groups = len(groups.categories)
        check_test_memory(tester.study, hypotheses, n_groups, tester.workers.threads)
        outcomes = tester.by_group(hypotheses, tester.sums(hypotheses, groups.codes.astype(int)))
        return cls(tester, question, hypotheses, groups, outcomes, sets)

    def again(self, tester: Tester, sums: list[Sums]) -> "Tests":
        """The same question, of other sums or of a study with other labels."""
        if self.groups is None:
            return replace(self, tester=tester, outcomes=[tester.overall(self.hypotheses, sums)])
        return replace(self, tester=tester, outcomes=tester.by_group(self.hypotheses, sums))

    @property
    def n_calls(self) -> int:
        """Of genes."""
        parts = judged_parts(self.hypotheses, self.groups, self.outcomes)
        return sum(int(np.sum(part.columns.get("fdr", 1) <= FDR)) for part in parts)

    @property
    def parts(self) -> list[tuple[Hypothesis, Outcome, str | None]]:
        """Each hypothesis in each group, whose name is None in a test of all cells."""
        groups = [None] if self.groups is None else self.groups.categories
        return [
            (hypothesis, outcome, group)
            for group, own in zip(groups, self.outcomes, strict=False)
            for hypothesis, outcome in zip(self.hypotheses, own, strict=True)
        ]

    @one_blas_thread()
    def gene_table(self, draws: Draws | None, min_log2fc: float, interval: float) -> pd.DataFrame:
        check_thresholds(interval, min_log2fc)
        study = self.tester.study
        workers = self.tester.workers
        tabulator = Tabulator(study, draws, workers, min_log2fc * np.log(2), interval)
        with workers.waiting("Making the table of genes"):
            if self.groups is None:
                table = tabulator.overall(self.hypotheses, self.outcomes[0])
            else:
                table = tabulator.within(self.hypotheses, self.groups, self.outcomes)
        table.attrs["notes"] = [
            *caveats.of_genes(study, table),
            *caveats.of_spread(self.outcomes[-1]),
        ]
        return table

    def set_table(self, interval: float) -> pd.DataFrame:
        assert self.sets is not None
        check_thresholds(interval)
        study = self.tester.study
        table = pathway_table(self.sets, self.parts, study.gene_labels.to_numpy(str), interval)
        table.attrs["notes"] = [*caveats.of_replicates(study, table), *self.sets.notes]
        table.attrs["matched"] = self.sets.match
        table.attrs["gene_sets"] = self.sets.title
        return table

    def cell_depths(self) -> np.ndarray:
        """(cells,): total counts times the size factor that the cell's unit has in its group.

        Counts over these depths are on the scale of the test.
        """
        units = self.tester.units(self.hypotheses).of_cell
        depths = self.tester.study.margins.cell_totals.copy()
        codes = np.zeros(len(units), int) if self.groups is None else self.groups.codes
        for code, outcomes in zip(range(codes.max() + 1), self.outcomes, strict=False):
            factors = next((o.size_factors for o in outcomes if o.size_factors is not None), None)
            if factors is not None:
                depths[codes == code] *= factors[units[codes == code]]
        return depths


def check_thresholds(interval: float, min_log2fc: float = 0) -> None:
    if not min_log2fc >= 0 or not 0 < interval < 1:
        raise InputError("min_log2fc must be at least 0, and interval between 0 and 1.")
