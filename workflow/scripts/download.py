import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from pathlib import Path

    from simcd.bench.data.download import download

    file = snakemake.params.file
    download(file["urls"], file["checksum"], Path(snakemake.output[0]))
