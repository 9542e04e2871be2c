# `make quick`: SimCD and its competitors on real counts and one small simulation, with no download.
results: results/quick
work: runs/quick
run_methods: [simcd, simcd-default, deseq2, desingle, sigemd-py, scvi, zinbwave, wilcoxon, pca,
              ceiling, shuffled, leiden]

simulators:
  hgnb:
    parameters: {genes: 1000}

simulations:
  hgnb_de:
    title: "A small hGNB simulation: differential expression"
    simulator: hgnb
    task: de
    grid: {zeros: [40]}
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
