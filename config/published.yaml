# Laid over config.yaml and stand_ins.yaml by `make results`: what two cores do in about an hour.
# Without this file the same command runs every study with the paper's replicates.
note: >-
  **This is a partial run.** The error-rate studies are whole. Of the paper's studies only some are
  here, at full size but with fewer replicates than the paper's, and the others are listed below as
  skipped. One replicate shows a direction, and tests no claim.
skip: [hgnb_fold_change, zinb_de, zinb_clustering, kang, mixology]

simulations:
  hgnb_de: {replicates: 1}
  hgnb_clustering: {replicates: 1}

datasets:
  cortex:
    methods: [simcd, simcd-default, scvi, zinbwave, pca, shuffled, leiden]
    factor_sweep: {values: [2, 5, 10]}
  pbmc4k:
    cluster: false
  pbmc:
    contrasts:
      B_vs_dendritic: {replicates: 1}
      CD4_vs_CD8: {replicates: 1}
  hypothalamus:
    cluster: false
    methods: [simcd, simcd-default, deseq2, desingle, wilcoxon]
