import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running import jobs

    arguments = {name: value for name, value in snakemake.params.items() if name != "versions"}
    getattr(jobs, snakemake.rule)(snakemake.input, snakemake.output, snakemake.threads, **arguments)
