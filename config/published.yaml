# Laid over config.yaml and stand_ins.yaml by `make results`. `make studies` runs what it skips.
note: >-
  The jobs shared two cores, on more than one machine. So compare CPU times, not wall times, and take them as rough.
skip: [donor_errors, cortex_all, pbmc4k_all, pbmc_facs, mixology, mixology_batches, kang,
       kang_monocytes, kang_controls, onek1k, onek1k_bcells, nuclei, mucosa, spleen, bladder, gut,
       myeloid, stem_cells, chimera, hashed_lines, liver, pig_airway, pbmc3k, motor_cortex, pollen,
       endocrine_pancreas, lymph_node, pancreas, oligodendrocytes, stomach_gut, muscularis,
       marrow_stroma, lung]
