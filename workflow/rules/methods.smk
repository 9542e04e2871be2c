rule run_method:
    """Run one method on one case. Only the ceiling control is given the truth."""
    input:
        case=f"{CASE}/input.npz",
        truth=oracle_of,
    output:
        f"{CASE}/methods/{{method}}.npz",
    log:
        f"{LOGS}/{{case}}/methods/{{method}}.log",
    group:
        method_group
    conda:
        method_env
    threads: lambda wildcards: METHODS[wildcards.method].threads
    resources:
        mem_mb=memory(2500, 800),
        runtime=method_minutes,
    params:
        file=lambda wildcards: METHODS[wildcards.method].module,
        settings=lambda wildcards: METHODS[wildcards.method].settings,
        wants=lambda wildcards: sorted(case_of(wildcards).wants[wildcards.method]),
        n_factors=lambda wildcards: case_of(wildcards).n_factors,
        seed=lambda wildcards: case_of(wildcards).seed,
        code=method_code,
    script:
        "../scripts/run_method.py"


rule find_clusters:
    """Run one clusterer on every embedding of a case."""
    input:
        lambda wildcards: results_of(wildcards.case, case_of(wildcards).embedders()),
    output:
        f"{CASE}/clusters/{{method}}.npz",
    log:
        f"{LOGS}/{{case}}/clusters/{{method}}.log",
    conda:
        method_env
    threads: 1
    resources:
        mem_mb=memory(1500, 500),
        runtime=method_minutes,
    params:
        file=lambda wildcards: METHODS[wildcards.method].module,
        seed=lambda wildcards: case_of(wildcards).seed,
        code=method_code,
    script:
        "../scripts/find_clusters.py"


rule score:
    """Compare a case's results with its truth."""
    input:
        truth=f"{CASE}/truth.npz",
        results=lambda wildcards: results_of(wildcards.case, case_of(wildcards).wants),
        clusterings=lambda wildcards: clusterings_of(wildcards.case),
    output:
        CASE_SCORES,
    log:
        f"{LOGS}/{{case}}/score.log",
    group:
        "scores"
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 200),
        runtime=minutes(5, 1),
    params:
        wants=lambda wildcards: {
            m: sorted(w) for m, w in case_of(wildcards).wants.items()
        },
        code=digest("summary.scores"),
    script:
        "../scripts/score.py"
