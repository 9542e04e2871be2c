"""scVI from scvi-tools: its latent means, and the Bayes factor of the 2018 paper."""

import warnings
from collections.abc import Iterable
from functools import partial
from math import ceil

import anndata
import numpy as np
import scvi
import torch
from scipy import sparse

from simcd.bench.contract import GROUP, REFERENCE, TREATED, Output, Task
from simcd.bench.methods.shared import pipeline

VERSION = scvi.__version__
DEFAULT_BATCH = 128
DEFAULT_WARMUP = 400  # epochs
SMALLEST_BATCH = 16
BATCHES_WANTED = 6  # in an epoch
TRAINING_SHARE = 0.9
sweep = pipeline.sweep


def run(
    task: Task,
    min_steps: int = 1000,
    min_epochs: int = 400,
    de_samples: int = 5000,
    lopez_epochs: int | None = None,
) -> Output:
    """Training takes ``min_steps``, or the steps of ``min_epochs`` default epochs if more.

    With ``lopez_epochs`` it is that of Lopez et al. 2018: so many epochs, which end within the KL
    warm-up, at a lower rate and with a latent library size.
    """
    scvi.settings.seed = task.seed
    torch.set_num_threads(task.threads)
    torch.set_flush_denormal(True)  # Decaying optimiser state would otherwise slow every step.
    data = anndata.AnnData(task.counts.T.astype(np.float32, order="C"), obs=task.cells.copy())
    data.var_names = task.genes
    is_map = "map" in task.wants
    if "gene_counts" in task.oracle:  # It trains on the data set's other cells too.
        data = _with_other_cells(data, task.oracle["gene_counts"])
    if is_map:  # As its tutorials integrate samples: on variable genes, with a batch key.
        data = data[:, pipeline.variable_genes(data.X).var_names.astype(int)].copy()
        data.obs["simcd_batch"] = task.batches().astype(str)
    quantities = [name for name, values in task.covariates.items() if values.dtype.kind == "f"]
    for name in quantities:
        data.obs[name] = (data.obs[name] - data.obs[name].mean()) / data.obs[name].std()
    groups = [name for name in task.covariates if name not in quantities and not is_map]
    batch_size, epochs, warmup = _schedule(len(task.cells), min_steps, min_epochs)
    if lopez_epochs:
        batch_size, epochs, warmup = DEFAULT_BATCH, lopez_epochs, DEFAULT_WARMUP
    if "gene_counts" in task.oracle:  # The other cells have no covariates, as Lopez's had none.
        groups, quantities = [], []

    with warnings.catch_warnings():  # Lightning's advice on workers and logging intervals.
        warnings.filterwarnings("ignore", module="lightning|torch")
        scvi.model.SCVI.setup_anndata(
            data,
            batch_key="simcd_batch" if is_map else None,
            categorical_covariate_keys=groups or None,
            continuous_covariate_keys=quantities or None,
        )
        model = scvi.model.SCVI(
            data, n_latent=task.n_factors, use_observed_lib_size=not lopez_epochs
        )
        model.train(
            max_epochs=epochs,
            batch_size=batch_size,
            accelerator="cpu",
            enable_progress_bar=False,
            plan_kwargs={
                "optimizer": "Custom",
                "optimizer_creator": partial(_fused_adam, rate=4e-4 if lopez_epochs else 1e-3),
                "n_epochs_kl_warmup": warmup,
            },
        )
        genes = None
        if "de" in task.wants:
            table = model.differential_expression(
                groupby=GROUP,
                group1=TREATED,
                group2=REFERENCE,
                mode="vanilla",
                n_samples_overall=de_samples,
                all_stats=False,
                silent=True,
            )
            genes = table["bayes_factor"].abs().to_frame("score")
            genes["log2fc"] = np.log2(table["scale1"] / table["scale2"])
            genes["score"] += 1e-6 * genes["log2fc"].abs()  # The Bayes factor saturates at 18.4.
        embedding = model.get_latent_representation()[: len(task.cells)]
    clusters = pipeline.leiden(embedding, task.seed) if is_map else None
    return Output(genes, embedding, clusters=clusters)


def _with_other_cells(data: anndata.AnnData, counts: sparse.csr_array) -> anndata.AnnData:
    """``counts`` is (genes, other cells)."""
    others = counts.T.toarray().astype(np.float32)
    others = others[others.any(axis=1)]
    joined = anndata.AnnData(np.vstack([data.X, others]), var=data.var)
    joined.obs[GROUP] = [*data.obs[GROUP], *["neither"] * len(others)]
    return joined


def _schedule(n_cells: int, min_steps: int, min_epochs: int) -> tuple[int, int, int]:
    """Batch size, epochs and epochs of KL warm-up. From about 850 cells they are the defaults.

    On 100 cells the defaults are 400 steps on the whole data, all within the warm-up. Smaller
    batches and more steps fit held-out cells far better.
    """
    training = int(TRAINING_SHARE * n_cells)
    batch_size = min(max(training // BATCHES_WANTED, SMALLEST_BATCH), DEFAULT_BATCH)
    steps = max(min_steps, min_epochs * ceil(training / DEFAULT_BATCH))
    epochs = ceil(steps / ceil(training / batch_size))
    return (
        batch_size,
        epochs,
        DEFAULT_WARMUP if batch_size == DEFAULT_BATCH else min(DEFAULT_WARMUP, epochs // 2),
    )


def _fused_adam(parameters: Iterable[torch.Tensor], rate: float) -> torch.optim.Optimizer:
    """scvi-tools' default optimiser, in PyTorch's faster form."""
    return torch.optim.Adam(parameters, lr=rate, eps=0.01, weight_decay=1e-6, fused=True)
