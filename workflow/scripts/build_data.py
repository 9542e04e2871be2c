import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from pathlib import Path

    from simcd.bench.data.public.build import build

    entry = snakemake.params.entry
    checksums = {role: file["checksum"] for role, file in entry["sources"].items()}
    build(entry.get("recipe"), dict(snakemake.input.items()), checksums, Path(snakemake.output[0]))
