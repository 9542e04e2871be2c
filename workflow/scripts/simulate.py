import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.simulate.jobs import write_cases

    params = snakemake.params
    write_cases(
        snakemake.output[0],
        params.simulator,
        params.parameters,
        params.seeds,
        *snakemake.input.calibration,
    )
