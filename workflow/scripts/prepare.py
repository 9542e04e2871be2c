import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.data.prepare import prepare

    prepare(snakemake.params.entry, snakemake.output[0])
