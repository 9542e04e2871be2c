"""The negative control: genes in a random order, and cells at random places."""

import numpy as np

from simcd import __version__
from simcd.bench.contract import Output, Task

VERSION = __version__


def run(task: Task) -> Output:
    rng = np.random.default_rng(task.seed)
    genes = task.gene_table(rng.permutation(len(task.genes)))
    return Output(genes, rng.standard_normal((len(task.cells), task.n_factors)))
