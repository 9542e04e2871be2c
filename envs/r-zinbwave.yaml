channels: [conda-forge, bioconda]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - scikit-learn=1.9.1
  - r-base=4.4
  - rpy2=3.6
  - bioconductor-clusterexperiment=2.26.0
  - bioconductor-zinbwave=1.28.0
