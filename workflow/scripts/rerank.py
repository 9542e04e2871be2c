import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running import store
    from simcd.bench.running.rerank import rerank

    params = snakemake.params
    result = rerank(params.file, params.settings, store.load(snakemake.input[0]))
    store.save(snakemake.output[0], **result)
