import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running.run import write_clusters

    params, (embedding,), (found,) = snakemake.params, snakemake.input, snakemake.output
    write_clusters(found, params.file, embedding, params.seed, snakemake.threads, params.warm_up)
