import os
import sys

sys.path.insert(0, os.environ["SIMCD_CODE"])

from simcd.bench.running.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench.running import store
    from simcd.bench.running.run import read_oracle, run_method

    params = snakemake.params
    result = run_method(
        params.file,
        params.settings,
        store.load(snakemake.input.case),
        wants=params.wants,
        n_factors=params.n_factors,
        seed=params.seed,
        threads=snakemake.threads,
        oracle=read_oracle(params.needs, *snakemake.input.truth),
        warm_up=params.warm_up,
    )
    store.save(snakemake.output[0], **result)
