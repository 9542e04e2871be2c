import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.summary import jobs, paper_jobs

    arguments = {name: value for name, value in snakemake.params.items() if name != "code"}
    job = getattr(jobs, snakemake.rule, None) or getattr(paper_jobs, snakemake.rule)
    job(snakemake.input, snakemake.output, **arguments)
