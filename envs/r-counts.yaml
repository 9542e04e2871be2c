channels: [conda-forge, bioconda]
dependencies:
  - python=3.12
  - numpy=2.4
  - openpyxl=3.1
  - pandas=2.3
  - scipy=1.17
  - scikit-learn=1.9.1
  - threadpoolctl=3.7
  - tqdm=4.70
  - r-base=4.4
  - rpy2=3.6
  - bioconductor-deseq2=1.46.0
  - bioconductor-edger=4.4
  - bioconductor-glmgampoi=1.18
  - bioconductor-limma=3.62
  - r-statmod=1.5
