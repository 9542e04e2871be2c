"""scranpy's map at its defaults, Harmony where there are batches, and its graph clustering."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
import scranpy

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import RESOLUTIONS, USUAL_RESOLUTION, harmony

VERSION = f"scranpy {version('scranpy')}, {harmony.VERSION}"
COMPONENTS = 25


def run(task: Task) -> Output:
    counts = task.sparse_counts().T
    threads = task.threads
    depth = np.asarray(counts.sum(axis=0), float).ravel()
    logs = scranpy.normalize_counts(counts, scranpy.center_size_factors(depth))
    variances = scranpy.model_gene_variances(logs, num_threads=threads)
    genes = scranpy.choose_highly_variable_genes(variances["statistics"]["residual"])
    number = min(COMPONENTS, len(genes) - 1, len(depth) - 1)
    found = scranpy.run_pca(logs[genes, :], number, seed=task.seed, num_threads=threads)
    embedding = harmony.corrected(found["components"].T, task.batches(), task.seed, threads)
    clusters = sweep(embedding, task.seed, [USUAL_RESOLUTION], threads)[0]
    return Output(embedding=embedding, clusters=clusters)


def sweep(
    embedding: np.ndarray, seed: int, resolutions: Sequence[float] = RESOLUTIONS, threads: int = 1
) -> list[np.ndarray]:
    graph = scranpy.build_snn_graph(np.asarray(embedding.T, float, "F"), num_threads=threads)
    return [
        np.asarray(scranpy.cluster_graph(graph, multilevel_resolution=r, seed=seed)["membership"])
        for r in resolutions
    ]
