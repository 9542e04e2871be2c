"""The whole standard pipeline: its own clusters, then edgeR on each one's sums by sample."""

from dataclasses import replace

from simcd.bench import pseudobulk
from simcd.bench.contract import Output, Task
from simcd.bench.methods import standard

VERSION = f"{standard.VERSION}, edgeR {pseudobulk.EDGER_VERSION}"


def run(task: Task) -> Output:
    output = standard.run(task)
    assert output.clusters is not None
    return replace(output, by_group=pseudobulk.edger_by_group(task, output.clusters))
