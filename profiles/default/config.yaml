# Snakemake applies this to every run.
keep-going: true  # An unreachable source must not stop the other studies.
scheduler: greedy  # The default solves a linear program over all ready jobs at each step.
