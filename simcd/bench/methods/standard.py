"""The standard pipeline's map: scanpy, Harmony where there are batches, and Leiden."""

import scanpy

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import USUAL_RESOLUTION, harmony, pipeline

VERSION = f"scanpy {pipeline.VERSION}, {harmony.VERSION}"
LARGEST_SCALED = 10
sweep = pipeline.sweep


def run(task: Task, resolution: float = USUAL_RESOLUTION) -> Output:
    data = pipeline.variable_genes(task.sparse_counts())
    data.X = data.X.toarray()
    scanpy.pp.scale(data, max_value=LARGEST_SCALED)
    components = task.n_factors if "embedding" in task.wants else pipeline.COMPONENTS
    scanpy.pp.pca(data, min(components, min(data.shape) - 1), random_state=task.seed)
    embedding = harmony.corrected(data.obsm["X_pca"], task.batches(), task.seed, task.threads)
    if "embedding" in task.wants:
        return Output(embedding=embedding)
    return Output(embedding=embedding, clusters=pipeline.leiden(embedding, task.seed, resolution))
