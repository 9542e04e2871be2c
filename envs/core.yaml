channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - anndata=0.12
  - formulaic=1.2
  - h5py=3.16
  - python-igraph=1.0
  - jinja2=3.1
  - matplotlib-base=3.11
  - numba=0.68
  - openpyxl=3.1
  - polyagamma=2.0
  - psutil=7.2
  - scanpy=1.11
  - scikit-learn=1.9
  - threadpoolctl=3.8
  - tqdm=4.70
