"""A whole pipeline: scranpy's clusters, then limma-voom on each one's sums by sample."""

from dataclasses import replace

from simcd.bench.contract import Output, Task
from simcd.bench.methods import scran
from simcd.bench.methods.shared import pseudobulk

VERSION = f"{scran.VERSION}, {pseudobulk.VERSION}"


def run(task: Task) -> Output:
    output = scran.run(task)
    assert output.clusters is not None
    return replace(output, by_group=pseudobulk.by_group(task, output.clusters, "voom"))
