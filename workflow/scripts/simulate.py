import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.simulate.jobs import simulate

    params = snakemake.params
    case = simulate(params.simulator, params.parameters, params.seed, *snakemake.input)
    case.save(snakemake.output.case, snakemake.output.truth)
