import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running.run import run_on_folder

    params = snakemake.params
    run_on_folder(params.file, params.settings, snakemake.input[0], snakemake.output[0])
