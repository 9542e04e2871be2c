import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.data.cases import write_cases

    params = snakemake.params
    write_cases(snakemake.output[0], snakemake.input[0], params.parameters, params.seeds)
