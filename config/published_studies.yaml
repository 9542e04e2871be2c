# Laid over config.yaml by `make studies`: the studies that go beyond the paper.
results: results/studies
work: runs/studies
seed: 2026  # SimCD's settings were chosen on cases from another seed.
paper: null
skip: [cortex, pbmc4k, pbmc, hypothalamus, hgnb_de, hgnb_fold_change, hgnb_clustering, zinb_de,
       zinb_clustering]
note: >-
  The replicates ran on several machines of two cores, which the jobs shared. So compare CPU times, not wall
  times, and take them as rough. The maps' second and third seeds, SimCD's default, edgeR on simulated donors and the
  standard pipeline ran in forked interpreters, as [the paper's studies](../README.md) did.
