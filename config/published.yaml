# Laid over config.yaml and stand_ins.yaml by `make results`. The paper's replicate counts would take
# two cores most of a day.
note: The machine was shared with other work, so compare CPU times and not wall times.

simulations:
  hgnb_de: &fewer {replicates: 3}
  hgnb_fold_change: *fewer
  hgnb_clustering: *fewer
  zinb_de: *fewer
  zinb_clustering: *fewer

datasets:
  pbmc:
    contrasts:
      B_vs_dendritic: *fewer
      CD4_vs_CD8: *fewer
