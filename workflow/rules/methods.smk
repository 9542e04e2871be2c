ruleorder: rerank > run_method


rule run_method:
    """Run one method on one case. Only one that `needs` a part of the truth is given it."""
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
        warm_up=lambda wildcards: METHODS[wildcards.method].warm_up,
        needs=lambda wildcards: METHODS[wildcards.method].needs,
        wants=lambda wildcards: sorted(case_of(wildcards).wants[wildcards.method]),
        n_factors=lambda wildcards: case_of(wildcards).n_factors,
        seed=lambda wildcards: case_of(wildcards).seed,
        code=method_code,
    script:
        "../scripts/run_method.py"


rule rerank:
    """Rank the genes of one method's result by another rule, without fitting it again."""
    input:
        lambda wildcards: results_of(
            wildcards.case, [METHODS[wildcards.method].reranks]
        ),
    output:
        f"{CASE}/methods/{{method}}.npz",
    log:
        f"{LOGS}/{{case}}/methods/{{method}}.log",
    wildcard_constraints:
        method="|".join(RERANKERS) or "(?!)",
    conda:
        method_env
    threads: 1
    resources:
        mem_mb=memory(1000, 100),
        runtime=method_minutes,
    params:
        file=lambda wildcards: METHODS[wildcards.method].module,
        settings=lambda wildcards: METHODS[wildcards.method].settings,
        code=method_code,
    script:
        "../scripts/rerank.py"


rule find_clusters:
    """Run one clusterer on the embedding of one method."""
    input:
        f"{CASE}/methods/{{embedder}}.npz",
    output:
        f"{CASE}/clusters/{{embedder}}/{{method}}.npz",
    log:
        f"{LOGS}/{{case}}/clusters/{{embedder}}/{{method}}.log",
    conda:
        method_env
    threads: lambda wildcards: METHODS[wildcards.method].threads
    resources:
        mem_mb=memory(1500, 500),
        runtime=method_minutes,
    params:
        file=lambda wildcards: METHODS[wildcards.method].module,
        seed=lambda wildcards: case_of(wildcards).seed,
        warm_up=lambda wildcards: METHODS[wildcards.method].warm_up is not None,
        code=method_code,
    script:
        "../scripts/find_clusters.py"


rule score:
    """Compare one method's result with the case's truth. The results keep these files."""
    input:
        truth=f"{CASE}/truth.npz",
        result=f"{CASE}/methods/{{method}}.npz",
        clusterings=lambda wildcards: clusterings_of(wildcards.case, [wildcards.method]),
    output:
        f"{RESULTS}/scores/{{case}}/{{method}}.{{digest}}.json",
    log:
        f"{LOGS}/{{case}}/scores/{{method}}.{{digest}}.log",
    group:
        "scores"
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 200),
        runtime=minutes(5, 1),
    params:
        wants=lambda wildcards: sorted(case_of(wildcards).wants[wildcards.method]),
    script:
        "../scripts/score.py"
