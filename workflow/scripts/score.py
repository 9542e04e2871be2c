import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running import store
    from simcd.bench.summary.scoring import score

    files = snakemake.input
    clusterings = store.by_stem(files.clusterings)
    score(files.truth, files.result, snakemake.params.wants, clusterings, snakemake.output[0])
