localrules:
    download,


rule download:
    """Fetch and verify a file. It runs on the submitting host, as nodes may be offline."""
    output:
        f"{config['downloads']}/{{folder,[0-9a-f]+}}/{{name}}",
    log:
        f"{LOGS}/download/{{folder}}/{{name}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(200, 0),
        runtime=minutes(60, 0),
    params:
        file=lambda wildcards, output: plan.downloads()[output[0]],
    script:
        "../scripts/download.py"


rule prepare:
    """Read, check and filter a data set."""
    input:
        lambda wildcards: [
            f["path"] for f in plan.datasets[wildcards.dataset]["files"].values()
        ],
    output:
        dataset_file("{dataset}"),
    log:
        f"{LOGS}/prepare/{{dataset}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1500, 60),
        runtime=minutes(10, 0.2),
    params:
        entry=lambda wildcards: plan.preparation(wildcards.dataset),
        revision=revisions.CUTTING,
    script:
        "../scripts/prepare.py"


rule simulate:
    """Draw each replicate of one simulated scenario."""
    input:
        calibration=calibration_of,
        code=unrevised_simulator,
    output:
        directory(CASES),
    log:
        f"{LOGS}/{{scenario}}/cases.log",
    wildcard_constraints:
        scenario=r"simulated/[^/]+/[^/]+",
    group:
        "cases"
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 10),
        runtime=minutes(5, 1),
    params:
        simulator=lambda w: scenario_of(w).source,
        parameters=lambda w: scenario_of(w).parameters,
        seeds=lambda w: scenario_of(w).seeds,
        revision=lambda w: config["simulators"][scenario_of(w).source].get("revision"),
    script:
        "../scripts/simulate.py"


rule cut_cases:
    """Take each replicate of a contrast or a clustering from a data set."""
    input:
        lambda w: dataset_file(scenario_of(w).source),
    output:
        directory(CASES),
    log:
        f"{LOGS}/{{scenario}}/cases.log",
    wildcard_constraints:
        scenario=r"real/[^/]+/[^/]+",
    group:
        "cases"
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(800, 60),
        runtime=minutes(10, 0.5),
    params:
        parameters=lambda w: scenario_of(w).parameters,
        seeds=lambda w: scenario_of(w).seeds,
        revision=revisions.CUTTING,
    script:
        "../scripts/cut_cases.py"


rule cases:
    """Every scenario's cases, and no method."""
    input:
        [cases_of(scenario) for scenario in plan.scenarios],
