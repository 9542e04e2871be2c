import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.data.cases import make_case

    case = make_case(snakemake.input[0], snakemake.params.parameters, snakemake.params.seed)
    case.save(snakemake.output.case, snakemake.output.truth)
