channels: [conda-forge]
dependencies:
  - python=3.12
  - numpy=2.4
  - pandas=2.3
  - scipy=1.17
  - scikit-learn=1.9.1
  - polars=1.44
  - pip
  - pip:
      - brisc==0.2.3
