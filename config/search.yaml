# The search for the simulators' settings at which all methods have the paper's figures.
# It uses only the rows with 20% and 80% zeros, so that the other rows are a check.
#   snakemake -j 2 results/search/distances.md --configfile config/search.yaml
results: results/search
work: runs/search
seed: 29  # The published runs have another.
run_methods: [simcd, deseq2, desingle-py, sigemd-py, scvi, zinbwave-py]

simulations:
  hgnb_de_round_1:
    <<: &hgnb_1
      simulator: hgnb
      parameters: {genes: 1500, calibration: campbell, normal_loadings: true, level_sd: 0.1}
      grid: {zeros: [20, 80]}
      scenarios:
        - {depth_sd: 1, factor_sd: 0.3, size_times: 2, ratio: 0.3}
        - {depth_sd: 1, factor_sd: 0.2, size_times: 1, ratio: 0.3}
        - {depth_sd: 1.3, factor_sd: 0.3, size_times: 2, ratio: 0.25}
        - {depth_sd: 1, factor_sd: 0.4, size_times: 3, ratio: 0.25}
    task: de
    fitted_to: hgnb_de
  hgnb_clustering_round_1: {<<: *hgnb_1, task: clustering, fitted_to: hgnb_clustering}

  zinb_de_round_1:
    simulator: zinb
    task: de
    fitted_to: zinb_de
    parameters: {genes: 1500, calibration: campbell, normal_loadings: true, level_sd: 0.1, factor_sd: 0.2, size_times: 2}
    scenarios: &zinb_rows [{zeros: 20, inflated: 5}, {zeros: 80, inflated: 20}, {zeros: 80, inflated: 60}]
    grid: {depth_sd: [0.4, 1.5], inflation_sd: [0.5, 3]}

  # Silhouettes depend on the number of genes, so these have the paper's.
  hgnb_de_round_2:
    <<: &hgnb_2
      simulator: hgnb
      parameters: {calibration: campbell, normal_loadings: true, level_sd: 0.1}
      grid: {zeros: [20, 80]}
      scenarios:
        - {depth_sd: 1, factor_sd: 0.3, size_times: 2, ratio: 0.4}
        - {depth_sd: 1.1, factor_sd: 0.2, size_times: 1.25, ratio: 0.35}
    task: de
    fitted_to: hgnb_de
  hgnb_clustering_round_2: {<<: *hgnb_2, task: clustering, fitted_to: hgnb_clustering}

  zinb_de_round_2:
    simulator: zinb
    task: de
    fitted_to: zinb_de
    parameters: {genes: 1500, calibration: campbell, normal_loadings: true, factor_sd: 0.1, inflation_sd: 0.5}
    scenarios: *zinb_rows
    grid: {level_sd: [0.1, 0.8], size_times: [0.5, 4], depth_sd: [0.2, 1]}

  # Clusters are drawn as ZINB-WaVE's authors draw them, and fitted on silhouette widths.
  zinb_clustering_round_1:
    <<: &clusters {simulator: risso, task: clustering, fitted_to: zinb_clustering}
    parameters: {least_ratio: 0.2}
    scenarios: [{zeros: 20, ratio: 1}, {zeros: 20, ratio: 10}, {zeros: 80, ratio: 1}]
    grid: {factor_sd: [0.12, 0.3], even_inflation: [false, true]}
  zinb_clustering_round_2:
    <<: *clusters
    parameters: {least_ratio: 0.25, even_inflation: true}
    grid: {zeros: [20, 80], ratio: [1, 10]}
    scenarios:
      - {factor_sd: 0.16, inflated_share: 0.5}
      - {factor_sd: 0.16, inflated_share: 0.75}
      - {factor_sd: 0.22, inflated_share: 0.75}
      - {factor_sd: 0.22, inflated_share: 0.85}
