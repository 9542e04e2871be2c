"""Our form of SigEMD. Genes rank by p-value; the distance breaks its many ties."""

import numpy as np
from scipy.stats import false_discovery_control

from simcd import __version__
from simcd.bench.contract import Output, Task
from simcd.bench.methods.reimplemented.sigemd import sigemd

VERSION = __version__


def run(task: Task, permutations: int = 100) -> Output:
    seeds = np.random.default_rng(task.seed).integers(2**32, size=len(task.genes))
    result = sigemd(task.counts, task.treated, permutations, seeds)
    pvalue = result["pvalue"]
    emd = result["emd"]
    score = np.rint((1 - pvalue) * permutations) + emd / (1 + emd)
    return Output(genes=task.gene_table(score, pvalue=pvalue, fdr=false_discovery_control(pvalue)))
