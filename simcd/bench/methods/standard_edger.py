"""The whole standard pipeline: its own clusters, then edgeR on each one's sums by sample."""

from dataclasses import replace

from simcd.bench.contract import Output, Task
from simcd.bench.methods import standard
from simcd.bench.methods.shared import pseudobulk

VERSION = f"{standard.VERSION}, {pseudobulk.VERSION}"


def run(task: Task) -> Output:
    output = standard.run(task)
    assert output.clusters is not None
    return replace(output, by_group=pseudobulk.by_group(task, output.clusters, "edger"))
