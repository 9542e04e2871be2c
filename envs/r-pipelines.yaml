channels: [conda-forge, bioconda]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - anndata=0.12
  - scanpy=1.11.5
  - python-igraph=1.0
  - threadpoolctl=3.7
  - tqdm=4.70
  - r-base=4.4
  - rpy2=3.6
  - bioconductor-edger=4.4
  - bioconductor-limma=3.62
  - r-statmod=1.5
  - pip
  - pip:
      - scranpy==0.3.1
      - harmonypy==2.1.0
