"""The quickest whole pipeline: brisc's clusters, then limma-voom on each one's sums by sample."""

from dataclasses import replace

from simcd.bench.contract import Output, Task
from simcd.bench.methods import brisc_map
from simcd.bench.methods.shared import pseudobulk

VERSION = f"{brisc_map.VERSION}, {pseudobulk.VERSION}"


def run(task: Task) -> Output:
    output = brisc_map.run(task)
    assert output.clusters is not None
    return replace(output, by_group=pseudobulk.by_group(task, output.clusters, "voom"))
