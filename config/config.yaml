# The paper, and the studies that go beyond it. config/README.md describes each key.
results: results/paper
work: runs/paper
data_dir: data

# As in the paper. If that data set is skipped, a stored calibration on a stand-in serves.
simulators:
  hgnb: {calibrate_on: hypothalamus}
  zinb: {calibrate_on: hypothalamus}

simulations:
  hgnb_de: &hgnb_de
    title: "hGNB simulations: differential expression"
    simulator: hgnb
    task: de
    grid: {zeros: [20, 40, 60, 80]}
    replicates: 10
  hgnb_fold_change: &hgnb_fold_change
    title: "hGNB simulations: fold changes, at 20% zeros"
    simulator: hgnb
    task: de
    grid: {log2fc: [0.485, 0.678, 0.848, 1]}
    replicates: 10
  hgnb_clustering: &hgnb_clustering
    title: "hGNB simulations: clustering"
    simulator: hgnb
    task: clustering
    grid: {zeros: [20, 40, 60, 80]}
    replicates: 10
  zinb_de: &zinb_de
    title: "ZINB-WaVE simulations: differential expression"
    simulator: zinb
    task: de
    scenarios:
      - {zeros: 20, inflated: 5}
      - {zeros: 20, inflated: 10}
      - {zeros: 20, inflated: 15}
      - {zeros: 40, inflated: 10}
      - {zeros: 40, inflated: 20}
      - {zeros: 40, inflated: 30}
      - {zeros: 60, inflated: 15}
      - {zeros: 60, inflated: 30}
      - {zeros: 60, inflated: 45}
      - {zeros: 80, inflated: 20}
      - {zeros: 80, inflated: 40}
      - {zeros: 80, inflated: 60}
    replicates: 5
  zinb_clustering: &zinb_clustering  # The paper does not say how its zeros split. Here half are inflated.
    title: "ZINB-WaVE simulations: clustering"
    simulator: zinb
    task: clustering
    grid: {zeros: [20, 40, 60, 80], ratio: [1, 5, 10]}
    replicates: 5

  # The same studies, fitted to the paper after seeing SimCD's results. config/search.yaml has the
  # search for their settings.
  hgnb_de_fitted:
    <<:
      - &hgnb_fitted
        parameters:
          {calibration: campbell, normal_loadings: true, level_sd: 0.1, depth_sd: 1.1, factor_sd: 0.2,
           size_times: 1.25, ratio: 0.35}
        methods: &in_paper [simcd, deseq2, desingle, sigemd-py, scvi, zinbwave, true-scores]
      - *hgnb_de
    title: "hGNB simulations, fitted to the paper: differential expression"
    fitted_to: hgnb_de
  hgnb_fold_change_fitted:
    <<: [*hgnb_fitted, *hgnb_fold_change]
    title: "hGNB simulations, fitted to the paper: fold changes, at 20% zeros"
    fitted_to: hgnb_fold_change
  hgnb_clustering_fitted:
    <<: [*hgnb_fitted, *hgnb_clustering]
    title: "hGNB simulations, fitted to the paper: clustering"
    fitted_to: hgnb_clustering
  zinb_de_fitted:
    <<: *zinb_de
    title: "ZINB-WaVE simulations, fitted to the paper: differential expression"
    fitted_to: zinb_de
    parameters:
      {calibration: campbell, normal_loadings: true, level_sd: 0.8, depth_sd: 0.2, factor_sd: 0.1,
       size_times: 0.5, inflation_sd: 0.5, even_inflation: true, drawn_zeros_are_real: true}
    methods: *in_paper
  zinb_clustering_fitted:
    <<: *zinb_clustering
    title: "ZINB-WaVE simulations, fitted to the paper: clustering"
    fitted_to: zinb_clustering
    simulator: risso
    parameters: {even_inflation: true, factor_sd: 0.16, inflated_share: 0.5, least_ratio: 0.25}
    methods: *in_paper

  # Choices that the paper leaves open, on 3,000 genes. docs/benchmark.md says what each shows.
  hgnb_de_other_choices:
    title: "hGNB simulations: exact nulls, and the authors' start of the sampler"
    simulator: hgnb
    task: de
    parameters: {genes: 3000}
    scenarios: [{zeros: 20}, {zeros: 80}, {zeros: 20, exact_nulls: true}, {zeros: 80, exact_nulls: true}]
    replicates: 3
    methods: [simcd, simcd-cold, deseq2]
  hgnb_clustering_other_cells:
    <<: &other_cells
      task: clustering
      grid: {calibration: [cortex, pbmc]}
      parameters: {genes: 3000}
      replicates: 3
      methods: [simcd, scvi, zinbwave, true-scores]
    title: "hGNB simulations, calibrated on other cells: clustering"
    simulator: hgnb
    scenarios: [{zeros: 20}, {zeros: 80}]
  zinb_clustering_other_cells:
    <<: *other_cells
    title: "ZINB-WaVE simulations, calibrated on other cells: clustering"
    simulator: zinb
    scenarios: [{zeros: 20, ratio: 1}, {zeros: 80, ratio: 5}]

  hgnb_plane:
    <<: &plane
      task: de
      grid: {level_sd: [0.3, 0.9, 1.5, 2.1], factor_sd: [0.15, 0.45, 0.75, 1.05]}
      replicates: 2
      methods: [simcd, simcd-default, deseq2]
    title: "hGNB simulations at 60% zeros: genes' levels against factors"
    simulator: hgnb
    parameters: {genes: 1500, zeros: 60}
  zinb_plane:
    <<: *plane
    title: "ZINB-WaVE simulations at 60% zeros, 15% inflated: genes' levels against factors"
    simulator: zinb
    parameters: {genes: 1500, zeros: 60, inflated: 15}
  donor_errors:
    title: "Simulated donors: error rates"
    simulator: donors
    task: de
    scenarios:
      - {paired: false}
      - {paired: true}
      - {up: 100, paired: false}
    replicates: 5
    methods: &error_methods [simcd-default, edger, voom, wilcoxon]

datasets:
  cortex:
    title: CORTEX
    loader: cortex
    files:
      expression:
        url: https://storage.googleapis.com/linnarsson-lab-www-blobs/blobs/cortex/expression_mRNA_17-Aug-2014.txt
        mirrors: ["https://exampledata.scverse.org/scvi-tools/expression_mRNA_17-Aug-2014.txt"]
    filters: {top_genes: 558}
    label: label
    covariates: [age, sex]
    replicates: 3
    pair: [pyramidal SS, pyramidal CA1]
    methods: [simcd, simcd-default, scvi, scvi-lopez-brain, zinbwave, standard, pca, shuffled, leiden, rsec]
    factor_sweep: {values: [2, 5, 10, 15], methods: [simcd]}
    contrasts:
      cell_split: &cell_split
        split: cells
        cells_per_group: 300
        methods: *error_methods

  pbmc4k:
    title: PBMC4k
    loader: pbmc
    files: &pbmc_files
      pbmc4k:
        url: https://cf.10xgenomics.com/samples/cell-exp/2.1.0/pbmc4k/pbmc4k_filtered_gene_bc_matrices.tar.gz
        checksum: md5:f61f4deca423ef0fa82d63fdfa0497f7
      pbmc8k:
        url: https://cf.10xgenomics.com/samples/cell-exp/2.1.0/pbmc8k/pbmc8k_filtered_gene_bc_matrices.tar.gz
        checksum: md5:cbb3a7553ece7eaddeb8a56df781ccb0
      metadata:
        url: https://github.com/YosefLab/scVI-data/raw/master/pbmc_metadata.pickle
        checksum: sha256:a7b8b2a5cec508b8f3c080aa28bcc3c6be34ab249bacc4c6b8bc1cec3a966e07
    filters: {subset: {batch: pbmc4k}, top_genes: 1000}
    label: label
    replicates: 3
    other_factors: [5]  # The paper states no number.
    methods: [simcd, simcd-default, scvi, scvi-lopez, zinbwave, standard, pca, shuffled, leiden]
    contrasts:
      cell_split: *cell_split

  pbmc:
    title: PBMC
    loader: pbmc
    files: *pbmc_files
    truth:
      url: https://github.com/YosefLab/scVI-data/raw/master/gene_info.csv
      checksum: sha256:cc33ad3226e9750de0f1d9782b9021d6a82224f6dde43005e6d6558eb560f9d5
    label: label
    cluster: false
    count_by: batch
    methods: [simcd, simcd-default, deseq2, deseq2-defaults, deseq2-prob, desingle, sigemd-py, scvi,
              scvi-all-types, glmgampoi, wilcoxon, shuffled]
    paper_counts:
      B cells: 1625
      CD14+ Monocytes: 2237
      CD4 T cells: 5024
      CD8 T cells: 1452
      Dendritic Cells: 339
      FCGR3A+ Monocytes: 351
      Megakaryocytes: 88
      NK cells: 459
      Other: 464
    contrasts:
      B_vs_dendritic:
        column: label
        level: B cells
        reference: Dendritic Cells
        cells_per_group: 200
        replicates: 10
        truth: {column: BDC_adj.P.Val, below: 0.05}
      CD4_vs_CD8:
        column: label
        level: CD4 T cells
        reference: CD8 T cells
        cells_per_group: 200
        replicates: 10
        truth: {column: CD_adj.P.Val, below: 0.05}

  hypothalamus:
    title: Hypothalamus
    loader: hypothalamus
    files:
      counts:
        url: https://ftp.ncbi.nlm.nih.gov/geo/series/GSE87nnn/GSE87544/suppl/GSE87544_Merged_17samples_14437cells_count.txt.gz
      clusters:
        url: https://ftp.ncbi.nlm.nih.gov/geo/series/GSE87nnn/GSE87544/suppl/GSE87544_1443737Cells.SVM.cluster.identity.renamed.csv.gz
    # The paper's 263 cells have more than 2,000 detected genes, and come from all batches.
    filters:
      subset:
        label: [GABA1, GABA11, GABA15, GABA18, Glu5, Glu8, Glu12]
      min_genes: 2001
      min_cpm: 1
    label: label
    condition: condition
    count_by: condition
    methods: [simcd, simcd-default, scvi, scvi-lopez-brain, zinbwave, standard, pca, shuffled, leiden]
    replicates: 3
    paper_counts: {GABA1: 10, GABA11: 25, GABA15: 68, GABA18: 23, Glu5: 83, Glu8: 37, Glu12: 17}
    contrasts:
      food_deprivation:
        reference: Normal
        methods: [simcd, simcd-default, deseq2, deseq2-prob, desingle, sigemd-py, scvi, glmgampoi, wilcoxon, shuffled]
        enrichment:
          annotation: {url: "https://release.geneontology.org/2024-01-17/annotations/mgi.gaf.gz"}
          terms: {url: "https://release.geneontology.org/2024-01-17/ontology/go-basic.obo"}
          lists: {simcd: {top: 100}, desingle: {top: 100}, deseq2: {top: 100}}

  # The rest have no download. They run if their files are in data_dir.
  cortex_all:
    <<: &map
      optional: true
      tuned_on: true
      label: label
      cluster: false
      map: {replicates: 3, once: [scvi]}
    title: CORTEX
    path: cortex_zeisel2015_4000genes.h5ad
    stand_in: the paper's cells, with the 4,000 genes most often detected
  pbmc4k_all:
    <<: *map
    title: PBMC4k
    path: pbmc4k_half_scvi_labels.h5ad
    stand_in: half of the paper's cells
    tissue: blood
    types:  # Here and below, which of the panel's types a label stands for is model-labelled.
      {CD4 T cells: CD4 T cell, CD8 T cells: CD8 T cell, B cells: B cell, NK cells: natural killer cell,
       CD14+ Monocytes: classical monocyte, FCGR3A+ Monocytes: non-classical monocyte,
       Dendritic Cells: conventional dendritic cell}
  pbmc_facs:
    <<: *map
    title: Sorted blood cells
    path: pbmc_facs.h5ad
    tissue: blood
    types:
      {CD19+ B: B cell, CD34+: hematopoietic precursor cell, CD56+ NK: natural killer cell,
       CD8+ Cytotoxic T: CD8 T cell, CD8+/CD45RA+ Naive Cytotoxic: CD8 T cell, CD4+ T Helper2: CD4 T cell,
       CD4+/CD45RO+ Memory: CD4 T cell, CD4+/CD25 T Reg: CD4 T cell, CD4+/CD45RA+/CD25- Naive T: CD4 T cell,
       CD14+ Monocyte: classical monocyte}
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
    how_sure: [fifth, refits]
    condition: condition
    sample: donor
    tissue: blood
    types:
      {CD14 Mono: classical monocyte, CD16 Mono: non-classical monocyte, CD4 Naive T: CD4 T cell,
       CD4 Memory T: CD4 T cell, CD8 T: CD8 T cell, B: B cell, B Activated: B cell, NK: natural killer cell,
       DC: conventional dendritic cell, pDC: plasmacytoid dendritic cell, Mk: platelet}
    contrasts:
      stim: {reference: ctrl, methods: *error_methods}
      interferon_in_other_donors:
        <<: &real {study: known_biology, methods: [simcd-default, edger, edger-ten, voom]}
        reference: ctrl
        planted: held_out_samples
        replicates: 5
      quiet_B_cells: &quiet
        study: gene_tests
        task: within
        reference: ctrl
        planted: quiet_label
        settings: {label: B}
        replicates: 2
        methods: &by_label [simcd-labels, edger-labels, edger-ten-labels, voom-labels]
      quiet_NK_cells: {<<: *quiet, settings: {label: NK}}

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
    title: Kang controls
    path: kang2018_ctrl_only_8donors.h5ad
    how_sure: [nulls, order]
    tuned_on: true
    sample: donor
    map: &quick_map {replicates: 1, methods: [simcd-default, standard, standard-fine, scranpy, brisc, leiden]}
    contrasts:
      null_split: &halves {split: samples, replicates: 10, methods: &overall [simcd-default, edger, edger-ten, voom]}
      null_other_shares: &shares {<<: *halves, replicates: 5, planted: fewer_cells, settings: {count: 2, keep: 0.4}}
      null_half_depth: &depth {<<: *halves, replicates: 5, planted: nothing, settings: {depth: 0.5}}
      cell_split: *cell_split
      twofold_4v4: &twofold {<<: *halves, replicates: 5, planted: random_genes, cells_per_group: 450}
      twofold_3v3: {<<: *twofold, samples_per_group: 3}
      twofold_2v2: {<<: *twofold, samples_per_group: 2}
      twofold_4v4_more_cells: {<<: *twofold, cells_per_group: 1000}
      on_and_off_3v3: {<<: *halves, samples_per_group: 3, planted: random_genes, settings: {share: 0.01, log2fc: 30}, replicates: 3}
      no_type: &within
        split: samples
        task: within
        cells_per_group: 3000
        replicates: 5
        methods: [simcd-default, edger-labels, voom-labels]
      common_type: {<<: *within, planted: random_genes, settings: {log2fc: 1, labels: [B cells]}}
      close_type:
        <<: *within
        planted: random_genes
        settings: {log2fc: 1.5, labels: [NK cells]}
        replicates: 15  # Power swings with whether NK and CD8 T cells are parted.
        methods: [simcd-default, simcd-labels, edger-labels, voom-labels, standard-edger, scranpy-voom]
      CD16_monocytes_alone: &one_type
        <<: *within
        planted: random_genes
        settings: {log2fc: 1.5, labels: [FCGR3A+ Monocytes]}
        methods: [simcd-default, simcd-labels, standard-edger, scranpy-voom]
      CD4_cells_alone: {<<: *one_type, planted: random_genes, settings: {log2fc: 1.5, labels: [CD4 T cells]}}
      every_type: &every {<<: *within, planted: random_genes, settings: {log2fc: 0.585}}
      null_amplified: &hard {study: gene_tests, split: samples, replicates: 5, methods: *overall, cells_per_group: 450, planted: read_counts}
      eightfold_amplified: {<<: *hard, settings: {share: 0.05}, replicates: 3}
      program_in_a_third_of_B_cells:
        <<: &by_type {study: gene_tests, split: samples, task: within, replicates: 3, methods: *by_label}
        cells_per_group: 3000
        planted: some_cells_respond
        settings: {labels: [B cells]}
      null_types_cut_in_three: {<<: *by_type, cells_per_group: 3000, planted: labels_in_pieces, replicates: 5}
      ambient_RNA: {<<: *by_type, cells_per_group: 3000, planted: ambient_rna}
      twofold_by_type_3v3: {<<: *by_type, cells_per_group: 450, samples_per_group: 3, planted: random_genes}
      variable_genes: &variable
        <<: &realistic {<<: *by_type, study: realistic_changes, replicates: 20, samples_per_group: 3}
        planted: variable_genes
      uneven_responses: &uneven {<<: *realistic, planted: uneven_responses}
      no_set: &sets
        study: pathways
        task: pathways
        split: samples
        replicates: 10
        methods: [simcd-default, camera, camera-estimated, fry, over-representation]
      half_of_three_sets: &planted {<<: *sets, cells_per_group: 900, planted: gene_sets, settings: {sets: 3}}

  onek1k:
    <<: *splits
    title: OneK1K, 40 donors
    path: onek1k_40donors.h5ad
    how_sure: [nulls, order, power, one_donor]
    tuned_on: true
    sample: sample
    map: *quick_map
    contrasts:
      null_split: *halves
      null_other_shares: *shares
      null_half_depth: *depth
      twofold_20v20: *twofold
      twofold_20v20_all_cells: {<<: *twofold, cells_per_group: 4000}
      no_type: *within
      common_type: {<<: *within, planted: random_genes, settings: {log2fc: 1, labels: [cd4nc]}}
      rare_type: {<<: *within, planted: random_genes, settings: {log2fc: 1.5, labels: [mononc]}}
      every_type: *every
      variable_genes: *variable
      null_4v4: &plainest
        study: plainest_call
        task: within
        split: samples
        samples_per_group: 4
        replicates: 10
        methods: [simcd-plain, simcd-default, edger-labels]
      noisy_small_side: &noisy
        {<<: *realistic, samples_per_group: 6, planted: noisy_small_group}
      same_shares: &same {<<: *halves, task: abundance, methods: [simcd-shares, propeller]}
      one_type_halved: {<<: *same, planted: fewer_cells, settings: {keep: 0.5}}

  onek1k_bcells:
    <<: *splits
    title: OneK1K B cells, 100 donors
    path: onek1k_bcells_100donors.h5ad
    tuned_on: true
    sample: sample
    map: *quick_map
    contrasts:
      null_split: *halves
      null_other_shares: {<<: *shares, settings: {keep: 0.4}}
      null_half_depth: *depth
      along_pseudotime:
        <<: *halves
        task: cell_effects
        methods: [simcd-default, lemur, no-change]
        planted: gradient
        settings: {along: slingPseudotime_1}
        replicates: 3

  nuclei:
    <<: *splits
    title: Cortex nuclei
    path: cortex_nuclei_23donors.h5ad
    tuned_on: true
    sample: donor
    map: *quick_map
    types: {Microglia: microglia, AST-FB: astrocyte, Endothelial: endothelial cell}
    contrasts:
      sex: {<<: *real, column: sex, reference: F, known: {up: [UTY, USP9Y, NLGN4Y], down: [XIST]}}
      variable_genes: {<<: *variable, balance: seqbatch}
      uneven_responses: {<<: *uneven, balance: seqbatch}
      noisy_small_side: *noisy
      null_4v4: {<<: *plainest, balance: seqbatch}
      null_3v3: {<<: *realistic, balance: seqbatch, replicates: 30}
      null_by_type: {<<: *by_type, balance: seqbatch, replicates: 5}
      twofold_3v3:
        <<:
          - &plain {study: gene_tests, split: samples, replicates: 3, methods: *overall}
          - &few {balance: seqbatch, samples_per_group: 3, planted: random_genes}
      twofold_by_type_3v3: {<<: [*few, *by_type]}
      a_third_of_genes_doubled: {<<: *by_type, balance: seqbatch, planted: random_genes, settings: {share: 0.3, log2fc: 1, up: 1}}
      few_cells_a_donor: {<<: *by_type, balance: seqbatch, planted: few_cells}
      continuous_covariate: {<<: *by_type, planted: quantity}
      no_set: {<<: *sets, balance: seqbatch}
      half_of_three_sets: {<<: *planted, balance: seqbatch, cells_per_group: 3000}

  mucosa:
    <<: *splits
    title: Mucosa, read counts
    path: mucosa_read_counts.h5ad
    tuned_on: true
    sample: donor
    contrasts:
      null_split: {<<: *plain, replicates: 10}
      eightfold: {<<: *plain, planted: random_genes, settings: {log2fc: 3}}

  spleen:
    <<: *splits
    title: Shallow spleen, batches of one mouse
    path: spleen_shallow.h5ad
    tuned_on: true
    sample: donor
    contrasts:
      null_split: {<<: *plain, replicates: 5}
      twofold: {<<: *plain, planted: random_genes}
      no_set: *sets
      half_of_three_sets: *planted

  liver:
    <<: *splits
    title: Liver of nine mice, read counts
    path: liver_9mice.h5ad
    how_sure: [nulls]
    sample: donor
    map: *quick_map
    types: {hepatocyte: hepatocyte, endothelial cell of hepatic sinusoid: endothelial cell}
    contrasts:
      uneven_responses: {<<: *uneven, samples_per_group: 4}
      variable_genes: {<<: *variable, samples_per_group: 4}
      null_4v4: *plainest

  pig_airway:
    <<: *splits
    title: Pig airway
    path: pig_airway_cftr.h5ad
    tuned_on: true
    sample: donor
    map: *quick_map
    contrasts:
      CFTR_in_secretory_cells_alone: &cftr
        <<: *real
        column: condition
        reference: WT
        known: {down: [CFTR]}
        filters: {subset: {label: Secretory cell}}
      CFTR_among_all_types: {<<: *cftr, filters: {}, task: within, methods: *by_label}
      null_2v2: {<<: *realistic, samples_per_group: 2, filters: {subset: {condition: WT}}, replicates: 6}

  bladder:
    <<: &other_map {<<: *splits, map: *quick_map, tuned_on: true}
    title: Bladder
    path: bladder.h5ad
  gut:
    <<: *other_map
    title: Gut
    path: gut_haber.h5ad
    types:
      {Stem: intestinal stem cell, Enterocyte.Mature.Proximal: enterocyte, Enterocyte.Mature.Distal: enterocyte,
       Goblet: goblet cell, Endocrine: endocrine cell, Paneth: Paneth cell, Tuft: tuft cell}
  myeloid: {<<: *other_map, title: Myeloid progenitors, path: paul_myeloid.h5ad}
  stem_cells: {<<: *other_map, title: "Stem cells, read counts", path: mesc_smartseq.h5ad, sample: batch}
  chimera: {<<: *other_map, title: Tal1 chimera, path: tal1_chimera.h5ad, condition: condition, sample: sample, contrasts: {condition: null}}
  hashed_lines:
    <<: *other_map
    title: Four hashed cell lines
    path: doublets_hashing_cell_lines.h5ad
    filters: {subset: {truth: Singlet}}

  # The map was not tuned on these, but the rules for clusters and names were tried on them.
  pbmc3k:
    <<: *other_map
    title: PBMC3k
    path: pbmc3k.h5ad
    tissue: blood
    types:
      {Naive CD4 T: CD4 T cell, Memory CD4 T: CD4 T cell, CD8 T: CD8 T cell, B: B cell, NK: natural killer cell,
       CD14+ Mono: classical monocyte, FCGR3A+ Mono: non-classical monocyte, DC: conventional dendritic cell}
  motor_cortex:
    <<: *other_map
    title: Motor cortex
    path: motor_cortex.h5ad
    types:
      {"L2/3 IT ": glutamatergic neuron, L6 CT Cpa6: glutamatergic neuron, Astro Aqp4: astrocyte,
       Pvalb Reln: GABAergic neuron, Oligo Opalin_1: oligodendrocyte, OPC Pdgfra: oligodendrocyte precursor cell,
       Macrophage: mononuclear phagocyte, Endo_1: endothelial cell}
  pollen: {<<: *other_map, title: "Cell lines and fetal cortex, read counts", path: pollen_read_counts.h5ad}
  endocrine_pancreas: {<<: *other_map, title: Developing pancreas, path: endocrine_pancreas.h5ad}
  lymph_node:
    <<: *other_map
    title: Lymph node
    path: lymph_node.h5ad
    types:
      {B: B cell, B_Plasma: plasma cell, DC: conventional dendritic cell, Endo: endothelial cell,
       ILC: innate lymphoid cell, Macrophages: macrophage, Monocytes: monocyte, NK: natural killer cell,
       T_CD4: CD4 T cell, T_CD8: CD8 T cell, VSMC: smooth muscle cell}
  pancreas:
    <<: *other_map
    title: Mouse pancreas
    path: pancreas_mouse.h5ad
    types: {beta: beta cell, ductal: ductal cell, delta: delta cell, endothelial: endothelial cell}
  oligodendrocytes:
    <<: *other_map
    title: Oligodendrocytes
    path: oligodendrocytes.h5ad
    types:
      {OPC: oligodendrocyte precursor cell, PPR: fibroblast, COP: &new newly formed oligodendrocyte, NFOL1: *new,
       NFOL2: *new, MFOL1: &ol oligodendrocyte, MFOL2: *ol, MOL1: *ol, MOL2: *ol, MOL3: *ol, MOL4: *ol, MOL5: *ol}
  stomach_gut:
    <<: *other_map
    title: Stomach and intestine
    path: stomach_gut.h5ad
    sample: donor
    types:
      {B cell: B or plasma cell, Chief cell: gastric chief cell, Dendritic cell: conventional dendritic cell,
       Endocrine cell: endocrine cell, Enteroendocrine cell: endocrine cell, Enterocyte: enterocyte,
       Epithelial cell: epithelial cell, Proliferating epithelial cell: epithelial cell, T cell: T cell,
       Erythroid cell: erythroid cell, Fibroblast: fibroblast, Goblet cell: goblet cell, Paneth cell: Paneth cell,
       Macrophage: macrophage, Pit cell: gastric pit cell, Parietal cell: parietal cell, Tuft cell: tuft cell,
       Squamous epithelium: keratinocyte, Plasmacytoid dendritic cell: plasmacytoid dendritic cell,
       Smooth muscle cell: smooth muscle cell, Endothelial cell: endothelial cell}

  # No name or marker was chosen on these two.
  muscularis:
    <<: *other_map
    title: Muscle layer of the gut
    path: muscularis.h5ad
    sample: donor
    names_unseen: true
    types:
      {Bcells: B cell, CyclingMacrophages: &mac macrophage, MuscularisMacrophages1: *mac, MuscularisMacrophages2: *mac,
       MuscularisMacrophages3: *mac, MuscularisMacrophages4: *mac, MonocyteMacrophages: mononuclear phagocyte,
       DendriticCells1: &dc conventional dendritic cell, DendriticCells2: *dc, Neutrophils: neutrophil,
       EndothelialCells1: endothelial cell, EndothelialCells2: endothelial cell,
       LymphaticEndothelialCells: lymphatic endothelial cell, EntericGliaCells: enteric glial cell,
       Fibroblasts1: fibroblast, Fibroblasts2: fibroblast, InterstitialCellsOfCajal: interstitial cell of Cajal,
       MesothelialCells1: &lining mesothelial cell, MesothelialCells2: *lining, MesothelialCells3: *lining,
       MesothelialCells4: *lining, MesothelialCells5: *lining, TCells1: T cell, TCells2: T cell, TCells3: T cell,
       NaturalKillerCells: natural killer cell, OtherLymphoidCells: lymphocyte, SmoothMuscleCells: smooth muscle cell,
       Pericytes: pericyte, EpithelialCells: epithelial cell}
    contrasts:
      null_split: {<<: *plainest, balance: condition}
  marrow_stroma:
    <<: *other_map
    title: Marrow stroma
    path: marrow_stroma.h5ad
    tuned_on: false
    names_unseen: true
    types: {CH: chondrocyte, OS: osteoblast, RE: marrow reticular cell}

  lung:
    <<: *splits
    title: Fibrotic lungs of Habermann et al.
    loader: cell_counts
    files: {table: composition/lung_fibrosis_habermann.csv}
    filters: {subset: {condition: IPF}}
    sample: sample
    contrasts:
      same_shares: *same
      one_type_cut_tenfold: {<<: *same, planted: fewer_cells, settings: {keep: 0.1}}

paper:
  reported: config/reported.csv
  planes: {studies: [hgnb_plane, zinb_plane], real_cells: config/calibration/real_cells.tsv}
  headline: [hgnb_de, hgnb_fold_change]
  figures:
    figure_1: {title: "Figure 1: ranking the changed genes", lines: [hgnb_de, hgnb_fold_change]}
    figure_2: {title: "Figure 2: clustering simulated cells", lines: [hgnb_clustering, zinb_clustering]}
    figure_3:
      title: "Figure 3: clustering real cells"
      maps: [cortex_clustering]
      columns: 4
      bars: [pbmc4k_clustering, cortex_clustering, hypothalamus_clustering]
    figure_4:
      title: "Figure 4: PBMC genes against bulk data, and terms among each method's first 100 genes after food deprivation (published means are dashed)"
      boxes: [pbmc_de]
      terms: hypothalamus_de/food_deprivation
    figure_5:
      title: "Figure 5: maps of PBMC4k and the hypothalamus"
      maps: [pbmc4k_clustering, hypothalamus_clustering]
      columns: 5
  exhibits:
    - title: "Figure 1 and Tables 2-3: differential expression on hGNB data"
      studies: [hgnb_de, hgnb_fold_change]
      files: [figures/figure_1.png]
    - title: "Figure 2 and Tables 4-5: clustering of simulated data"
      studies: [hgnb_clustering, zinb_clustering]
      files: [figures/figure_2.png]
    - title: "Table 1: differential expression on ZINB-WaVE data"
      studies: [zinb_de]
    - title: "Figure 3 and Table 6: clustering of real cells"
      studies: [cortex_clustering, pbmc4k_clustering, hypothalamus_clustering]
      files: [figures/figure_3.png]
    - title: "Figure 4 and Table 7: PBMC genes against bulk data"
      studies: [pbmc_de]
      files: [figures/figure_4.png]
    - title: "Figure 5: PBMC4k and the hypothalamus"
      files: [figures/figure_5.png]
    - title: "Tables 8-9: the numbers of cells"
      files: [pbmc_cells.md, hypothalamus_cells.md]
    - title: "Tables 10-13: Gene Ontology terms after food deprivation"
      files: [hypothalamus_de/food_deprivation/enrichment.md]
    - title: "Figure 6: the number of factors. The paper prints no values for it."
      files: [cortex_factors/figure.png]
  unknowns:
    - The parameters that its simulators were fitted to.
    - Whether it drew genes from its fit, or from simpler laws with a narrower spread of levels.
    - Whether its ZINB data had exact nulls, a dispersion for each gene, or inflation that follows the mean.
    - Whether its ratios of 1, 5 and 10 are the ratio itself, or multiply that of the fitted clusters.
    - The versions and settings of its competitors. scVI has been rewritten since, and our DEsingle,
      SigEMD and ZINB-WaVE may be rewrites, as the list below says.
    - Where its sampler started, and whether that had settled in 1,000 sweeps.
  claims:
    - text: SimCD leads DE at every zero level of the hGNB simulations
      <<: &leads_de {metric: auc_roc, winner: simcd, over: [deseq2, desingle, scvi, sigemd]}
      study: hgnb_de
    - text: SimCD leads DE at every fold change
      <<: *leads_de
      study: hgnb_fold_change
    - text: SimCD has the highest ASW at every zero level of the hGNB simulations
      <<: &leads_asw {metric: asw, winner: simcd, over: [zinbwave, scvi]}
      study: hgnb_clustering
    - text: SimCD leads DE on ZINB data below 40% inflation
      <<: *leads_de
      study: zinb_de
      scenarios: ["zeros=20;inflated=5", "zeros=20;inflated=10", "zeros=20;inflated=15",
                  "zeros=40;inflated=10", "zeros=40;inflated=20", "zeros=40;inflated=30",
                  "zeros=60;inflated=15", "zeros=60;inflated=30", "zeros=80;inflated=20"]
    - text: DEsingle wins from 40% inflation
      study: zinb_de
      metric: auc_roc
      winner: desingle
      over: [simcd, deseq2, scvi, sigemd]
      scenarios: &inflated ["zeros=60;inflated=45", "zeros=80;inflated=40", "zeros=80;inflated=60"]
    - text: SimCD still beats DESeq2 and scVI from 40% inflation
      <<: *leads_de
      study: zinb_de
      over: [deseq2, scvi]
      scenarios: *inflated
    - text: SimCD has the highest ASW on ZINB data, but for ratio 10 at 60 and 80% zeros
      <<: *leads_asw
      study: zinb_clustering
      scenarios: ["zeros=20;ratio=1", "zeros=20;ratio=5", "zeros=20;ratio=10", "zeros=40;ratio=1",
                  "zeros=40;ratio=5", "zeros=40;ratio=10", "zeros=60;ratio=1", "zeros=60;ratio=5",
                  "zeros=80;ratio=1", "zeros=80;ratio=5"]
    - text: ZINB-WaVE has the highest ASW at ratio 10 with 60 and 80% zeros
      study: zinb_clustering
      metric: asw
      winner: zinbwave
      over: [simcd, scvi]
      scenarios: ["zeros=60;ratio=10", "zeros=80;ratio=10"]
    - text: SimCD has a higher ASW than scVI in every ZINB scenario
      <<: *leads_asw
      study: zinb_clustering
      over: [scvi]
    - text: SimCD with age and sex has a higher ASW on CORTEX than its rivals at their defaults
      <<: *leads_asw
      study: cortex_clustering
      scenarios: [covariates=all]
      against_scenario: covariates=none
    - text: Age and sex raise SimCD's ASW on CORTEX
      <<: *leads_asw
      study: cortex_clustering
      over: [simcd]
      scenarios: [covariates=all]
      against_scenario: covariates=none
    - text: On CORTEX, K = 5 gives a higher ASW than K = 10
      <<: *leads_asw
      study: cortex_factors
      over: [simcd]
      scenarios: ["covariates=all;K=5"]
      against_scenario: "covariates=all;K=10"
    - text: ZINB-WaVE mixes the two pyramidal types of CORTEX, which SimCD parts
      study: cortex_clustering
      metric: pair_recall
      by: 0.05  # To mix two types is to misplace at least one more cell in twenty.
      winner: simcd
      over: [zinbwave]
      scenarios: [covariates=none]
    - text: SimCD has the highest ASW on PBMC4k
      <<: *leads_asw
      study: pbmc4k_clustering
    - text: SimCD has the highest ASW on the hypothalamus
      <<: *leads_asw
      study: hypothalamus_clustering
    - text: SimCD agrees best with bulk data for B against dendritic cells
      <<: *leads_de
      study: pbmc_de
      scenarios: [B_vs_dendritic]
    - text: SimCD agrees best with bulk data for CD4 against CD8 cells
      <<: *leads_de
      study: pbmc_de
      scenarios: [CD4_vs_CD8]
