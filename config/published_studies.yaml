# Laid over studies.yaml by `make studies`. Settings were chosen on cases from other seeds.
results: results/studies
work: runs/studies
seed: 2026
