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
        code=lambda wildcards: ledger.of_dataset(wildcards.dataset),
    script:
        "../scripts/prepare.py"


rule simulate:
    """Draw one simulated data set."""
    input:
        calibration=calibration_of,
    output:
        case=f"{CASE}/input.npz",
        truth=f"{CASE}/truth.npz",
    log:
        f"{LOGS}/{{case}}/simulate.log",
    wildcard_constraints:
        case=r"simulated/[^/]+/[^/]+/\d+",
    group:
        "cases"
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 10),
        runtime=minutes(5, 1),
    params:
        simulator=lambda wildcards: case_of(wildcards).source,
        parameters=lambda wildcards: case_of(wildcards).parameters,
        seed=lambda wildcards: case_of(wildcards).seed,
        code=lambda wildcards: ledger.of_case(wildcards.case),
    script:
        "../scripts/simulate.py"


rule cut_case:
    """Take a contrast's or a clustering's cells from a data set."""
    input:
        lambda wildcards: dataset_file(case_of(wildcards).source),
    output:
        case=f"{CASE}/input.npz",
        truth=f"{CASE}/truth.npz",
    log:
        f"{LOGS}/{{case}}/cut.log",
    wildcard_constraints:
        case=r"real/[^/]+/[^/]+/\d+",
    group:
        "cases"
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(800, 60),
        runtime=minutes(5, 0.1),
    params:
        parameters=lambda wildcards: case_of(wildcards).parameters,
        seed=lambda wildcards: case_of(wildcards).seed,
        code=lambda wildcards: ledger.of_case(wildcards.case),
    script:
        "../scripts/cut_case.py"
