import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.summary.how_sure import how_sure

    how_sure(snakemake.input, snakemake.output, snakemake.params.entries, snakemake.params.seed)
