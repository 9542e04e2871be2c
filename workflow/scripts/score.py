from simcd.bench.logs import logged

with logged(snakemake.log[0]):
    from simcd.bench import store
    from simcd.bench.summary.scores import score_case

    files = snakemake.input
    scored = score_case(
        files.truth,
        store.by_stem(files.results),
        snakemake.params.wants,
        store.by_stem(files.clusterings),
    )
    store.save(snakemake.output[0], **scored)
