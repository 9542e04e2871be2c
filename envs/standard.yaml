channels: [conda-forge]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - scikit-learn=1.9.1
  - anndata=0.12
  - scanpy=1.11.5
  - python-igraph=1.0
  - pip
  - pip:
      - harmonypy==2.1.0
