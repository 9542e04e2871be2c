# Laid over config.yaml by `make studies`: the studies that go beyond the paper.
results: results/studies
work: runs/studies
seed: 2026  # SimCD's settings were chosen on cases from another seed.
paper: null
skip: [cortex, pbmc4k, pbmc, hypothalamus, hgnb_de, hgnb_fold_change, hgnb_clustering, zinb_de,
       zinb_clustering, hgnb_plane, zinb_plane,
       hgnb_de_other_choices, hgnb_clustering_other_cells, zinb_clustering_other_cells]
note: >-
  The jobs shared two cores with other work, so compare CPU times, not wall times. edgeR and limma are the
  releases of Bioconductor 3.20, or of 3.16 in the study of the plainest call.
