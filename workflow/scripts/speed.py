import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.speed.page import write_page

    write_page(snakemake.params.data, snakemake.output[0])
