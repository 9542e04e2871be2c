ruleorder: rerank > run_method


rule run_method:
    """Run one method on each replicate of one scenario, and score it."""
    input:
        cases=CASES,
        dataset=whole_dataset,
        code=unrevised_code,
    output:
        fits=directory(FITS),
        scores=f"{SCORES}/{{scenario}}/{{method}}.tsv",
    log:
        f"{LOGS}/{{scenario}}/{{method}}.log",
    group:
        method_group
    conda:
        method_env
    threads: method_threads
    resources:
        mem_mb=memory(2500, 800),
        runtime=method_minutes,
    params:
        method=method_entry,
        versions=method_versions,
        wants=lambda w: sorted(scenario_of(w).wants[w.method]),
        n_factors=lambda w: scenario_of(w).n_factors,
        seeds=lambda w: seeds_of(w, w.method),
    script:
        "../scripts/run_method.py"


rule rerank:
    """Rank the genes of one method's fits by another rule, without fitting again."""
    input:
        cases=CASES,
        fits=lambda w: fits_of(w.scenario, METHODS[w.method].reranks),
        code=unrevised_code,
    output:
        fits=directory(FITS),
        scores=f"{SCORES}/{{scenario}}/{{method}}.tsv",
    log:
        f"{LOGS}/{{scenario}}/{{method}}.log",
    wildcard_constraints:
        method="|".join(RERANKERS) or "(?!)",
    conda:
        method_env
    threads: 1
    resources:
        mem_mb=memory(1000, 100),
        runtime=method_minutes,
    params:
        method=method_entry,
        seeds=lambda w: seeds_of(w, w.method),
    script:
        "../scripts/run_method.py"


rule find_clusters:
    """Run one clusterer on the embeddings of one method, and score its clusters."""
    input:
        cases=CASES,
        fits=f"{WORK}/fits/{{scenario}}/{{embedder}}",
        code=unrevised_code,
    output:
        labels=f"{WORK}/clusters/{{scenario}}/{{embedder}}+{{method}}.npz",
        scores=f"{SCORES}/{{scenario}}/{{embedder}}+{{method}}.tsv",
    log:
        f"{LOGS}/{{scenario}}/{{embedder}}+{{method}}.log",
    conda:
        method_env
    threads: method_threads
    resources:
        mem_mb=memory(1500, 500),
        runtime=method_minutes,
    params:
        method=method_entry,
        versions=method_versions,
        wants=lambda w: sorted(scenario_of(w).wants[w.embedder]),
        seeds=clusterer_seeds,
    script:
        "../scripts/run_method.py"
