"""RSEC from Bioconductor's clusterExperiment, at the settings of Perraudeau et al. 2017."""

import numpy as np

from simcd.bench.methods.shared import r_bridge

VERSION = r_bridge.library("clusterExperiment")

CLUSTER = """function(points, seed, threads) suppressMessages({
  dimnames(points) <- list(paste0("w", seq_len(nrow(points))), paste0("c", seq_len(ncol(points))))
  result <- RSEC(
    points, k0s = 4:15, alphas = 0.1, betas = 0.8, clusterFunction = "hierarchical01",
    minSizes = 1, isCount = FALSE, reduceMethod = "none", ncores = threads, random.seed = seed,
    subsampleArgs = list(
      resamp.num = 100, clusterFunction = "kmeans", clusterArgs = list(nstart = 10)
    ),
    consensusProportion = 0.7, consensusMinSize = 10, mergeMethod = "none"
  )
  list(labels = clusterMatrix(result)[, "makeConsensus"])
})"""


def run(embedding: np.ndarray, seed: int, threads: int = 1) -> np.ndarray:
    labels = r_bridge.call(CLUSTER, points=embedding.T, seed=seed, threads=threads)["labels"]
    return np.where(labels > 0, labels - 1, -1)
