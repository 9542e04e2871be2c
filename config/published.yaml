# Laid over config.yaml and stand_ins.yaml by `make results`. `make studies` runs what it skips.
note: >-
  The replicates ran on several machines of two cores, which the jobs shared. So compare CPU times, not wall
  times, and take them as rough: they differ by up to 40% between the machines. Most jobs were forked from
  interpreters that had imported their libraries, with huge pages on, and with MKL's AVX-512 code for scVI.
  On one case that Snakemake ran again, five methods had the same AUC to six digits, up to 12% less
  CPU time, and up to 90 MB more memory.
batch_size: 32
skip: [donor_errors, cortex_all, pbmc4k_all, pbmc_facs, mixology, mixology_batches, kang,
       kang_monocytes, kang_controls, onek1k, onek1k_bcells, nuclei, mucosa, spleen, bladder, gut,
       myeloid, stem_cells, chimera, hashed_lines, lung]
