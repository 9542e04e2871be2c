# Laid over config.yaml: the cells behind config/calibration/. docs/benchmark.md has the command.
results: results/calibrate
work: runs/calibrate
skip: [pbmc4k_all, kang_monocytes]  # Other entries have the same cells.

datasets:
  campbell_neurons:
    title: Hypothalamic neurons
    path: hypothalamus_campbell2017_200cells.h5ad
    stand_in: 157 neurons of Campbell et al. 2017
    filters: {subset: {label: neuron, batch: [b1, b6]}, min_cpm: 1}
    cluster: false
  cortex_neurons:
    title: CORTEX neurons
    path: cortex_zeisel2015_4000genes.h5ad
    stand_in: 263 CORTEX neurons with 4,000 genes
    filters: {subset: {label: [pyramidal CA1, pyramidal SS, interneurons]}}
    calibration_cells: 263  # As many as the paper calibrates on.
    cluster: false
  pbmc_cells:
    title: PBMC4k
    path: pbmc4k_half_scvi_labels.h5ad
    stand_in: 263 PBMC4k cells
    calibration_cells: 263
    cluster: false
  glioblastoma: {title: Glioblastoma, path: glioblastoma.h5ad, cluster: false}
  screen: {title: CRISPR screen, path: papalexi_perturb.h5ad, cluster: false}
  unfiltered: {title: Unfiltered blood cells, path: pbmc_unfiltered_552cells.h5ad, cluster: false}
