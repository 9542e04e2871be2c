"""The paper in one place.

`model` is its hierarchical gamma-negative binomial model. `gibbs` is its sampler, `fast` is ours
for the same posterior, and `run` drives either. `kl` is its score of genes, and `rsec` its
clustering.
"""
