"""edgeR's robust quasi-likelihood test on counts summed by sample, or by sample and true label."""

from simcd.bench import pseudobulk
from simcd.bench.contract import Output, Task

VERSION = pseudobulk.EDGER_VERSION


def run(task: Task) -> Output:
    if "within" in task.wants:
        labels = task.oracle["labels"]
        return Output(by_group=pseudobulk.edger_by_group(task, labels), clusters=labels)
    return Output(genes=task.gene_table(**pseudobulk.edger(*pseudobulk.summed(task))))
