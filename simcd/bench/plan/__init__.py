"""From a config to studies, cases and the names of their scores, with Snakemake alone."""
