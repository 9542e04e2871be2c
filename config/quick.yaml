# `make quick`: SimCD and its competitors on real counts and small simulations, with no download.
results: results/quick
work: runs/quick
run_methods: [simcd, simcd-default, deseq2, desingle, sigemd-py, scvi, zinbwave, wilcoxon, pca,
              ceiling, shuffled, leiden]

simulators:
  hgnb:
    parameters: {genes: 1000}

simulations:
  hgnb_de: &hgnb_de
    title: "A small hGNB simulation, calibrated on real cells: differential expression"
    simulator: hgnb
    task: de
    grid: {zeros: [40, 80]}
  hgnb_de_fitted:
    <<: *hgnb_de
    title: "A small hGNB simulation, fitted to the paper: differential expression"
    fitted_to: hgnb_de
    parameters:  # as in config.yaml
      {calibration: campbell, normal_loadings: true, level_sd: 0.1, depth_sd: 1.1, factor_sd: 0.2,
       size_times: 1.25, ratio: 0.35}
  hgnb_clustering:
    title: "A small hGNB simulation: clustering"
    simulator: hgnb
    task: clustering
    grid: {zeros: [40]}

datasets:
  pbmc700:
    title: 700 PBMCs of Zheng et al. 2017
    loader: scanpy_pbmc
    label: label
    contrasts:
      B_vs_dendritic: {column: label, level: CD19+ B, reference: Dendritic}

paper:
  reported: config/reported.csv
  headline: [hgnb_de]
  figures:
    figure_1: {title: "Part of Figure 1, on a tenth of the genes and one replicate", lines: [hgnb_de]}
  exhibits:
    - {title: "Figure 1 and Table 2", studies: [hgnb_de], files: [figures/figure_1.png]}
  claims:
    - text: SimCD leads DE on hGNB data
      study: hgnb_de
      metric: auc_roc
      winner: simcd
      over: [deseq2, desingle, scvi, sigemd]
