"""Principal components of log-normalised counts, with the design regressed out."""

import numpy as np
import sklearn
from sklearn.decomposition import PCA

from simcd.bench.contract import Output, Task

VERSION = sklearn.__version__


def run(task: Task) -> Output:
    values = task.log_normalised()
    design = task.design_matrix()
    residuals = values - design @ (np.linalg.pinv(design) @ values)
    return Output(embedding=PCA(task.n_factors, random_state=task.seed).fit_transform(residuals))
