from simcd.bench.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench import store
    from simcd.bench.run import run_clusterer

    found = run_clusterer(
        snakemake.params.file, store.by_stem(snakemake.input), snakemake.params.seed
    )
    store.save(snakemake.output[0], **found)
