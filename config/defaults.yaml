# What every config starts from. config/README.md describes each key.
results: results/local
work: runs/local
downloads: resources
data_dir: .
note: ""
seed: 0
implementations: auto
run_methods: null
max_replicates: null
skip: []
without_envs: []
datasets: {}
simulations: {}
paper: null

simulators:
  hgnb:
    calibration: config/calibration/hgnb.json
    other_calibrations:
      campbell: config/calibration/hgnb.json
      cortex: config/calibration/cortex/hgnb.json
      pbmc: config/calibration/pbmc/hgnb.json
    revision: 1
    n_factors: 3
    offers: [oracle, scores]
    parameters: &paper
      {genes: 10000, cells: 100, zeros: 20, log2fc: 0.848, calibration: null, size_times: null,
       exact_nulls: null, level_sd: null, factor_sd: null, depth_sd: null, normal_loadings: null, ratio: null}
  zinb:
    calibration: config/calibration/zinb.json
    other_calibrations:
      campbell: config/calibration/zinb.json
      cortex: config/calibration/cortex/zinb.json
      pbmc: config/calibration/pbmc/zinb.json
    revision: 1
    n_factors: 3
    offers: [scores]
    parameters:
      {<<: *paper, inflated: null, even_inflation: null, inflation_sd: null, drawn_zeros_are_real: null}
  risso:
    calibration: config/calibration/risso.json
    revision: 1
    n_factors: 3
    offers: [scores]
    parameters:
      {genes: 10000, cells: 100, zeros: 20, log2fc: 0.848, ratio: 1, inflated_share: null, least_ratio: null,
       factor_sd: null, even_inflation: null}
  donors:
    revision: 1
    n_factors: 10
    offers: [sample]
    parameters: {genes: 1000, cells: 800, donors: 8, paired: false, up: 50}

# Raise a `revision` when a change to our code moves that method's results.
methods:
  simcd:
    module: simcd_fit
    revision: 1
    warm_up: {warmup: 2, draws: 4}
    label: SimCD (sampler, KL)
    paper_name: simcd
    tasks: [de, embedding]
    settings: {engine: fast, use_samples: false, warmup: 1000, draws: 1000, chains: 1, rank_by: kl}
    colour: "#0072B2"
    minutes_per_mb: 15
  simcd-cold:
    module: simcd_cold
    revision: 1
    warm_up: {warmup: 2, draws: 4}
    label: SimCD (approximate Gibbs from a cold start, KL)
    paper_name: simcd
    tasks: [de, embedding]
    on_request: true
    colour: "#0072B2"
    marker: d
    minutes_per_mb: 60
  simcd-default: &default
    module: simcd_fit
    revision: 7
    warm_up: {}
    label: SimCD (default)
    tasks: [de, embedding, map, within, pathways, cell_effects]
    colour: "#56B4E9"
    marker: D
  simcd-plain:
    <<: *default
    label: SimCD, not told the samples
    settings: {finds_samples: true}
    tasks: [de, within]
    needs: sample
    on_request: true
    colour: "#0072B2"
  simcd-labels:
    module: simcd_fit
    revision: 5
    warm_up: {}
    label: SimCD, given the true labels
    tasks: [within]
    needs: labels
    on_request: true
    colour: "#0072B2"
    marker: D
  simcd-shares:
    module: simcd_fit
    revision: 4
    warm_up: {}
    label: SimCD (default)
    tasks: [abundance]
    needs: labels
    colour: "#56B4E9"
    marker: D
  standard: &standard
    module: standard
    revision: 2
    programs: [scanpy, harmonypy]
    warm_up: {}
    label: scanpy, Harmony, Leiden
    tasks: [embedding, map]
    env: standard
    python_package: harmonypy
    colour: "#AA4499"
    marker: s
  standard-fine:
    <<: *standard
    label: scanpy at its default resolution of 1
    settings: {resolution: 1.0}
    tasks: [map]
    colour: "#882255"
  brisc:
    module: brisc_map
    revision: 1
    programs: [brisc]
    label: brisc
    tasks: [map]
    env: brisc
    python_package: brisc
    colour: "#E69F00"
    marker: v
  standard-edger:
    module: standard_edger
    revision: 2
    programs: [scanpy, harmonypy, "R:limma"]
    warm_up: {}
    label: scanpy, Harmony, Leiden, edgeR
    tasks: [within]
    needs: sample
    env: r-pipelines
    r_package: edgeR
    python_package: harmonypy
    colour: "#AA4499"
    marker: s
  scranpy:
    module: scran
    revision: 1
    programs: [scranpy, harmonypy]
    label: scranpy, Harmony
    tasks: [map]
    env: scranpy
    python_package: scranpy
    colour: "#44AA99"
    marker: "^"
  scranpy-voom:
    module: scran_voom
    revision: 1
    programs: [scranpy, harmonypy, "R:limma"]
    label: scranpy, Harmony, limma-voom
    tasks: [within]
    needs: sample
    env: r-pipelines
    r_package: edgeR
    python_package: scranpy
    colour: "#44AA99"
    marker: "^"
  voom-labels:
    module: edger
    revision: 1
    programs: ["R:limma"]
    settings: {test: voom}
    label: limma-voom, given the true labels
    tasks: [within]
    needs: labels
    env: r-counts
    r_package: edgeR
    colour: "#CC6677"
    marker: "<"
  edger-labels:
    module: edger
    revision: 2
    programs: ["R:limma"]
    label: edgeR, given the true labels
    tasks: [within]
    needs: labels
    env: r-counts
    r_package: edgeR
    colour: "#117733"
    marker: ">"
  edger-ten-labels:
    <<: &ten_counts
      module: edger
      revision: 1
      programs: ["R:limma"]
      settings: {least_count: 10}
      on_request: true
      env: r-counts
      r_package: edgeR
      colour: "#999933"
      marker: "^"
    label: edgeR on genes with ten counts, given the true labels
    tasks: [within]
    needs: labels
  edger-ten: {<<: *ten_counts, label: edgeR on genes with ten counts, tasks: [de], needs: sample}
  propeller:
    module: propeller
    revision: 1
    label: propeller (our rewrite, on limma)
    tasks: [abundance]
    needs: labels
    env: r-counts
    r_package: limma
    colour: "#E69F00"
    marker: "^"
  camera:
    <<: &set_test
      module: limma_sets
      revision: 1
      programs: ["R:limma"]
      tasks: [pathways]
      needs: sample
      env: r-counts
      r_package: edgeR
    settings: {test: camera}
    label: camera
    colour: "#CC6677"
  camera-estimated:
    <<: *set_test
    settings: {test: camera-estimated}
    label: camera, estimating the genes' correlation
    colour: "#882255"
  fry: {<<: *set_test, settings: {test: fry}, label: fry, colour: "#117733"}
  over-representation:
    <<: *set_test
    settings: {test: over-representation}
    label: Over-representation among voom's calls
    colour: "#E69F00"
  lemur:
    module: lemur
    revision: 2
    programs: [pylemur, harmonypy]
    label: pyLemur
    tasks: [cell_effects]
    env: lemur
    python_package: pylemur
    colour: "#009E73"
    marker: v
  deseq2: &deseq2
    module: deseq2
    revision: 1
    label: DESeq2
    paper_name: deseq2
    tasks: [de]
    env: r-counts
    r_package: DESeq2
    colour: "#E69F00"
    marker: s
    minutes_per_mb: 10
  deseq2-defaults:
    <<: *deseq2
    label: DESeq2 (defaults, by padj)
    settings: {minmu: 0.5, rank_by_padj: true}
    on_request: true
    colour: "#F0C566"
  deseq2-prob:
    module: prob_de
    revision: 1
    label: DESeq2, ranked by our prob_de
    reranks: deseq2
    tasks: [de]
    colour: "#8C510A"
    marker: s
  pydeseq2:
    module: deseq2_py
    revision: 1
    programs: [pydeseq2]
    label: PyDESeq2 (stand-in)
    stands_in_for: deseq2
    paper_name: deseq2
    tasks: [de]
    env: pydeseq2
    python_package: pydeseq2
    colour: "#E69F00"
    marker: s
    minutes_per_mb: 10
  desingle:
    module: desingle
    revision: 1
    label: DEsingle
    paper_name: desingle
    tasks: [de]
    env: r-desingle
    r_package: DEsingle
    colour: "#009E73"
    marker: "^"
    minutes_per_mb: 200
  desingle-py:
    module: desingle_py
    revision: 1
    warm_up: {}
    label: desingle-py (our rewrite)
    stands_in_for: desingle
    paper_name: desingle
    tasks: [de]
    colour: "#009E73"
    marker: "^"
  sigemd-py:
    module: sigemd_py
    revision: 1
    warm_up: {}
    label: sigemd-py (our rewrite)
    paper_name: sigemd
    tasks: [de]
    colour: "#CC79A7"
    marker: v
  scvi: &scvi
    module: scvi_tools
    revision: 1
    programs: [scvi-tools, scanpy]
    warm_up: {min_steps: 1, min_epochs: 1, de_samples: 10}
    label: scVI
    paper_name: scvi
    tasks: [de, embedding, map]
    env: scvi
    python_package: scvi
    colour: "#D55E00"
    marker: P
    minutes_per_mb: 30
  scvi-lopez: &lopez  # As in the notebooks of Lopez et al. 2018 on blood.
    <<: *scvi
    label: scVI (Lopez's settings)
    settings: {lopez_epochs: 120}
    warm_up: {lopez_epochs: 1, de_samples: 10}
    tasks: [embedding]
    on_request: true
    colour: "#F4A582"
  scvi-lopez-brain: {<<: *lopez, label: scVI (Lopez's brain settings), settings: {lopez_epochs: 250}, colour: "#B2182B"}
  scvi-all-types:
    <<: *lopez
    label: scVI (trained on all cells, as Lopez)
    settings: {lopez_epochs: 125}
    tasks: [de]
    needs: all_cells
  zinbwave:
    module: zinbwave
    revision: 1
    label: ZINB-WaVE
    paper_name: zinbwave
    tasks: [embedding]
    env: r-zinbwave
    r_package: zinbwave
    colour: "#882255"
    marker: X
    minutes_per_mb: 120
  zinbwave-py:
    module: zinbwave_py
    revision: 1
    warm_up: {}
    label: zinbwave-py (our rewrite)
    stands_in_for: zinbwave
    paper_name: zinbwave
    tasks: [embedding]
    colour: "#882255"
    marker: X
    minutes_per_mb: 5
  glmgampoi:
    module: glmgampoi
    revision: 1
    label: glmGamPoi
    tasks: [de]
    env: r-counts
    r_package: glmGamPoi
    colour: "#332288"
    marker: "<"
    minutes_per_mb: 3
  edger:
    module: edger
    revision: 2
    programs: ["R:limma"]
    label: edgeR (pseudobulk)
    tasks: [de]
    needs: sample
    env: r-counts
    r_package: edgeR
    colour: "#117733"
    marker: ">"
  voom:
    module: edger
    revision: 1
    programs: ["R:limma"]
    settings: {test: voom}
    label: limma-voom (pseudobulk)
    tasks: [de]
    needs: sample
    env: r-counts
    r_package: edgeR
    colour: "#CC6677"
    marker: "<"
  wilcoxon:
    module: wilcoxon
    revision: 1
    programs: [scanpy]
    warm_up: {}
    label: Wilcoxon
    tasks: [de]
    colour: "#999933"
    marker: h
  pca:
    module: pca
    revision: 1
    programs: [scikit-learn]
    label: PCA
    tasks: [embedding]
    colour: "#DDCC77"
    marker: p
  ceiling:
    module: ceiling
    revision: 1
    label: Ceiling (control)
    tasks: [de]
    needs: oracle
    control: true
    colour: "#000000"
    marker: "*"
  true-scores:
    module: true_scores
    revision: 1
    label: True scores (control)
    tasks: [embedding]
    needs: scores
    control: true
    colour: "#000000"
    marker: "*"
  shuffled:
    module: shuffled
    revision: 1
    label: Shuffled (control)
    tasks: [de, embedding]
    control: true
    colour: "#999999"
    marker: "."
  no-change:
    module: no_change
    revision: 1
    label: Always zero (control)
    tasks: [cell_effects]
    control: true
    colour: "#999999"
    marker: "."
  leiden:
    module: leiden
    revision: 1
    warm_up: {}
    label: The common clusterer
    tasks: [clusters]
  rsec:
    module: rsec
    revision: 1
    label: RSEC
    tasks: [clusters]
    env: r-zinbwave
    r_package: clusterExperiment
    on_request: true
    threads: 8
    minutes_per_mb: 250
  rsec-py:
    module: rsec_py
    revision: 1
    warm_up: {}
    label: rsec-py (our rewrite)
    stands_in_for: rsec
    tasks: [clusters]
    on_request: true
    minutes_per_mb: 60
