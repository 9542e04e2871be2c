channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - anndata=0.12
  - scvi-tools=1.4
  - scanpy=1.11
  - python-igraph=1.0
