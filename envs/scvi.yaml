channels: [conda-forge]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - scikit-learn=1.9.1
  - anndata=0.12
  - scvi-tools=1.4.2
  - pytorch-cpu=2  # Otherwise a machine with a GPU downloads gigabytes of CUDA.
  - scanpy=1.11.5
  - python-igraph=1.0
