# Laid over config.yaml and stand_ins.yaml by `make originals`: DEsingle, zinbwave and RSEC
# themselves, each beside our rewrite on the same cases. They must be installed.
results: results/originals
work: runs/originals
implementations: original
max_replicates: 1
run_methods: &pairs [desingle, desingle-py, zinbwave, zinbwave-py]
paper: null
# zinbwave is slow on thousands of cells, so CORTEX and PBMC4k are left out.
skip: [cortex, pbmc4k, hgnb_de_fitted, hgnb_fold_change_fitted, hgnb_clustering_fitted, zinb_de_fitted,
       zinb_clustering_fitted, hgnb_plane, zinb_plane, donor_errors, cortex_all, pbmc4k_all,
       pbmc_facs, mixology, mixology_batches, kang, kang_monocytes, kang_controls,
       onek1k, onek1k_bcells, nuclei, mucosa, spleen, bladder, gut, myeloid, stem_cells,
       chimera, hashed_lines, liver, pig_airway, pbmc3k, motor_cortex, pollen,
       endocrine_pancreas, lymph_node, pancreas, lung,
       oligodendrocytes, stomach_gut, muscularis, marrow_stroma,
       hgnb_de_other_choices, hgnb_clustering_other_cells, zinb_clustering_other_cells]

# DEsingle takes a tenth of a second for each gene, so the cases have 1,500.
simulators:
  hgnb: &smaller {parameters: {genes: 1500}}
  zinb: *smaller

datasets:
  pbmc:
    methods: [desingle, desingle-py]
    contrasts:
      B_vs_dendritic: &fewer_genes {filters: {top_genes: 1500}}
      CD4_vs_CD8: *fewer_genes
  hypothalamus:
    # RSEC's time grows with the square of the cells, so it runs on the smallest study alone.
    methods: [desingle, desingle-py, zinbwave, zinbwave-py, rsec, rsec-py]
    filters: {top_genes: 1000}
    contrasts:
      food_deprivation: {<<: *fewer_genes, methods: [desingle, desingle-py]}
