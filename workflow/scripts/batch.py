import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from pkgutil import resolve_name

    for function, arguments, _ in snakemake.params.calls:
        resolve_name(f"simcd.bench.{function}")(*arguments)
