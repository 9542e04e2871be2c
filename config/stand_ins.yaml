# Laid over config.yaml: the paper's studies on local stand-ins, with no download.
#   snakemake -j 2 --configfile config/config.yaml config/stand_ins.yaml --config data_dir=FOLDER
results: results
work: runs/stand_ins

# config/calibration/ holds the calibration on the stand-in for the hypothalamus.
simulators:
  hgnb: {calibrate_on: null}
  zinb: {calibrate_on: null}

datasets:
  cortex:
    path: cortex_zeisel2015_4000genes.h5ad
    stand_in: the paper's cells, but 558 genes chosen from the 4,000 most often detected
  pbmc4k:
    path: &pbmc pbmc4k_half_scvi_labels.h5ad
    stand_in: half of the paper's cells
  pbmc:
    path: *pbmc
    stand_in: half of the PBMC4k batch, without PBMC8k
    truth: {path: pbmc_bulk_de_gene_info.csv}
  hypothalamus:
    path: hypothalamus_campbell2017_200cells.h5ad
    stand_in: >-
      157 neurons of Campbell et al. 2017, in which diet is confounded with batch and sex,
      so they support no biological claim
    filters:
      subset: {label: neuron, batch: [b1, b6]}
      min_genes: 0
    other_study: true
    label: clust_all
    contrasts:
      food_deprivation:
        reference: Fed
        enrichment:
          annotation: {path: go_mouse_annotation.tsv.gz}
          terms: {path: go_terms.tsv.gz}
