"""Our form of DEsingle."""

from scipy.stats import false_discovery_control

from simcd import __version__
from simcd.bench.contract import Output, Task
from simcd.bench.methods.reimplemented.desingle import desingle

VERSION = __version__


def run(task: Task) -> Output:
    result = desingle(task.counts, task.treated)
    fdr = false_discovery_control(result["pvalue"])
    return Output(genes=task.gene_table(result.pop("statistic"), fdr=fdr, **result))
