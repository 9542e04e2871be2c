"""edgeR, or limma-voom, on counts summed by sample, or by sample and true label."""

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import pseudobulk

VERSION = pseudobulk.VERSION


def run(task: Task, test: str = "edger", least_count: int | None = None) -> Output:
    if "within" in task.wants:
        labels = task.oracle["labels"]
        return Output(
            by_group=pseudobulk.by_group(task, labels, test, least_count), clusters=labels
        )
    return Output(genes=pseudobulk.overall(task, test, least_count))
