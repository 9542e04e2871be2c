import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running.run import write_result

    params, (result,) = snakemake.params, snakemake.output
    options = {name: params[name] for name in ("wants", "n_factors", "seed", "warm_up")}
    options["threads"] = snakemake.threads
    write_result(result, list(snakemake.input), params.file, params.settings, params.needs, options)
