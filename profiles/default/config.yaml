# Snakemake applies this to every run. An unreachable source must not stop the other studies.
keep-going: true
