import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.summary import jobs, paper_jobs

    job = getattr(jobs, snakemake.rule, None) or getattr(paper_jobs, snakemake.rule)
    job(snakemake.input, snakemake.output, **snakemake.params)
