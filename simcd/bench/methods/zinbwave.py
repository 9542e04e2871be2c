"""ZINB-WaVE from Bioconductor, at its defaults."""

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import r_bridge

VERSION = r_bridge.library("zinbwave")

# Left alone, it would take every core of the node.
FIT = """function(counts, design, k, seed, threads) {
  set.seed(seed)
  workers <- if (threads > 1) BiocParallel::MulticoreParam(threads) else BiocParallel::SerialParam()
  list(w = getW(zinbFit(counts, X = design, K = k, BPPARAM = workers)))
}"""


def run(task: Task) -> Output:
    result = r_bridge.call(
        FIT,
        counts=task.counts,
        design=task.design_matrix(),
        k=task.n_factors,
        seed=task.seed,
        threads=task.threads,
    )
    return Output(embedding=result["w"].reshape(task.n_factors, -1).T)
