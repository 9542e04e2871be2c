import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.simulate.jobs import calibrate

    calibrate(
        snakemake.wildcards.simulator,
        snakemake.input[0],
        snakemake.params.source,
        snakemake.output[0],
        snakemake.threads,
        snakemake.params.cells,
    )
