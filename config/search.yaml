# The search for the simulators' settings at which all methods have the paper's figures.
# It uses only the rows with 20% and 80% zeros, so that the other rows are a check.
results: results/search
work: runs/search
seed: 29  # The published runs have another.
batch_size: 32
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
