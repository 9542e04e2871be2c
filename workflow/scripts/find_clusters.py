import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench import store
    from simcd.bench.run import run_clusterer

    params = snakemake.params
    found = run_clusterer(params.file, snakemake.input[0], params.seed, snakemake.threads)
    store.save(snakemake.output[0], **found)
