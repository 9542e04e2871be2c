"""Our form of ZINB-WaVE."""

from simcd import __version__
from simcd.bench.contract import Output, Task
from simcd.bench.methods.reimplemented.zinbwave import zinbwave

VERSION = __version__


def run(task: Task) -> Output:
    return Output(embedding=zinbwave(task.counts, task.design_matrix(), task.n_factors).w)
