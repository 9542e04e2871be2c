"""The control for changes by cell: it always answers zero."""

import numpy as np

from simcd import __version__
from simcd.bench.contract import Output, Task

VERSION = __version__


def run(task: Task) -> Output:
    return Output(cell_effects=np.zeros(task.counts.shape[::-1]))
