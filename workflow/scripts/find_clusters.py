import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running import store
    from simcd.bench.running.run import run_clusterer

    params = snakemake.params
    found = run_clusterer(
        params.file, snakemake.input[0], params.seed, snakemake.threads, params.warm_up
    )
    store.save(snakemake.output[0], **found)
