# Laid over another config: all that conda-forge and PyPI can supply, with no bioconda.
#   snakemake --use-conda -j 32 --configfile config/config.yaml config/conda_forge.yaml
# PyDESeq2 and our rewrites stand in for the R programs. The other R methods do not run.
implementations: python
without_envs: [r-counts, r-desingle, r-pipelines, r-zinbwave]
