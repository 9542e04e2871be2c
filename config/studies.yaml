# The studies that go beyond the paper: maps, error rates, and what changed in which cells.
# Their files have no download, and each data set runs if its file is in data_dir.

simulations:
  donor_errors:
    title: "Simulated donors: error rates"
    simulator: donors
    task: de
    scenarios:
      - {paired: false}
      - {paired: true}
      - {up: 100, paired: false}
    replicates: 5
    methods: &error_methods [simcd-default, edger, wilcoxon]

datasets:
  cortex_all:
    <<: &map {optional: true, label: label, cluster: false, map: {replicates: 1}}
    title: CORTEX
    path: cortex_zeisel2015_4000genes.h5ad
    stand_in: the paper's cells, with the 4,000 genes most often detected
  pbmc4k_all:
    <<: *map
    title: PBMC4k
    path: pbmc4k_half_scvi_labels.h5ad
    stand_in: half of the paper's cells
  pbmc_facs:
    <<: *map
    title: Sorted blood cells
    path: pbmc_facs.h5ad
  mixology:
    <<: *map
    title: Five cell lines
    path: mixology_10x_5lines_500genes.h5ad
    filters: {subset: {demuxlet_cls: SNG}}
  mixology_batches:
    <<: *map
    title: Five cell lines in five batches
    path: mixology_5batches.h5ad
    sample: batch
  kang:
    <<: *map
    title: Kang interferon
    path: kang2018_ifnb_2800cells.h5ad
    condition: condition
    sample: donor
    contrasts:
      stim: {reference: ctrl, methods: *error_methods}

  kang_monocytes:
    title: Kang CD14 monocytes
    path: kang2018_ifnb_2800cells.h5ad
    optional: true
    filters: {subset: {label: CD14 Mono}, min_cells: 92}  # A tenth of the 912 cells.
    condition: condition
    sample: donor
    cluster: false
    methods: *error_methods
    contrasts:
      stim: {reference: ctrl}

  kang_controls:
    <<: &splits
      optional: true
      label: label
      cluster: false
      methods: [simcd-default, edger, edger-labels, standard-edger, simcd-shares, propeller, lemur]
    title: Kang controls
    path: kang2018_ctrl_only_8donors.h5ad
    sample: donor
    contrasts:
      null_split: &null {split: samples, replicates: 10}
      null_other_shares: &shares {<<: *null, deplete: {count: 2, keep: 0.4}}
      null_half_depth: &depth {<<: *null, depth: 0.5}
      null_cell_split: {split: cells, cells_per_group: 1000, replicates: 3, methods: [simcd-default, wilcoxon]}
      twofold_2v2: {<<: &twofold {<<: *null, thin: {share: 0.1, log2fc: 1}}, samples_per_group: 2, cells_per_group: 500}
      twofold_3v3: {<<: *twofold, samples_per_group: 3, cells_per_group: 750}
      twofold_4v4: {<<: *twofold, cells_per_group: 1000}
      on_and_off_3v3: {<<: *null, samples_per_group: 3, thin: {share: 0.01, log2fc: 30}, replicates: 3}
      no_type: &within {<<: *null, task: within, cells_per_group: 3000, replicates: 5}
      common_type: {<<: *within, thin: {share: 0.1, log2fc: 1, labels: [B cells]}}
      close_type: {<<: *within, thin: {share: 0.1, log2fc: 1.5, labels: [NK cells]}}
      every_type: &every {<<: *within, thin: {share: 0.1, log2fc: 0.585}}

  onek1k:
    <<: *splits
    title: OneK1K, 40 donors
    path: onek1k_40donors.h5ad
    sample: sample
    contrasts:
      null_split: *null
      null_other_shares: *shares
      null_half_depth: *depth
      twofold_20v20: *twofold
      no_type: *within
      common_type: {<<: *within, thin: {share: 0.1, log2fc: 1, labels: [cd4nc]}}
      rare_type: {<<: *within, thin: {share: 0.1, log2fc: 1.5, labels: [mononc]}}
      every_type: *every
      same_shares: &same {<<: *null, task: abundance}
      one_type_halved: {<<: *same, deplete: {keep: 0.5}}

  onek1k_bcells:
    <<: *splits
    title: OneK1K B cells, 100 donors
    path: onek1k_bcells_100donors.h5ad
    sample: sample
    contrasts:
      null_split: *null
      null_other_shares: {<<: *null, deplete: {count: 1, keep: 0.4}}
      null_half_depth: *depth
      along_pseudotime:
        <<: *null
        task: cell_effects
        thin: {share: 0.1, log2fc: 2, along: slingPseudotime_1}
        replicates: 3

  lung:
    <<: *splits
    title: Fibrotic lungs of Habermann et al.
    loader: cell_counts
    files: {table: composition/lung_fibrosis_habermann.csv}
    filters: {subset: {condition: IPF}}
    sample: sample
    contrasts:
      same_shares: *same
      one_type_cut_tenfold: {<<: *same, deplete: {keep: 0.1}}
