# These write what config/calibration/ holds. docs/benchmark.md has the commands.
MATCHING = f"{WORK}/calibrations/matching"


rule calibrate:
    """Fit a simulator's model to a data set."""
    input:
        dataset_file("{dataset}"),
    output:
        f"{WORK}/calibrations/{{dataset}}/{{simulator}}.json",
    log:
        f"{LOGS}/calibrate/{{dataset}}/{{simulator}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 2
    resources:
        mem_mb=memory(2000, 1500),
        runtime=minutes(20, 20),
    params:
        source=calibration_source,
        cells=lambda wildcards: plan.datasets[wildcards.dataset]["calibration_cells"],
        code=lambda wildcards: ledger.of_simulator(wildcards.simulator),
    script:
        "../scripts/calibrate.py"


rule place_cells:
    """How far a data set's genes differ in level, and between cells."""
    input:
        dataset=dataset_file("{dataset}"),
    output:
        table=f"{WORK}/calibrations/{{dataset}}/place.tsv",
    log:
        f"{LOGS}/place_cells/{{dataset}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(2500, 20),
        runtime=minutes(20, 0),
    params:
        title=lambda wildcards: plan.datasets[wildcards.dataset]["title"],
    script:
        "../scripts/place.py"


rule real_cells:
    """The places of all local data sets."""
    input:
        places=expand(f"{WORK}/calibrations/{{name}}/place.tsv", name=LOCAL_COUNTS),
    output:
        table=f"{WORK}/calibrations/real_cells.tsv",
    log:
        f"{LOGS}/real_cells.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(2500, 20),
        runtime=minutes(20, 0),
    script:
        "../scripts/place.py"


rule matching_cases:
    """Simulate the grid of a simulator's open settings."""
    input:
        calibration=lambda wildcards: shipped(simulator_of(wildcards)["calibration"]),
    output:
        cases=directory(f"{MATCHING}/{{simulator}}/cases"),
        truths=directory(f"{MATCHING}/{{simulator}}/truths"),
    log:
        f"{LOGS}/matching_cases/{{simulator}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(2500, 20),
        runtime=minutes(20, 0),
    params:
        simulator=lambda wildcards: wildcards.simulator,
        usual=lambda wildcards: simulator_of(wildcards)["parameters"],
        scenarios=matching_scenarios,
    script:
        "../scripts/match.py"


rule matching_runs:
    """Run one competitor on that grid."""
    input:
        f"{MATCHING}/{{simulator}}/cases",
    output:
        f"{MATCHING}/{{simulator}}/{{method}}.npz",
    log:
        f"{LOGS}/matching_runs/{{simulator}}/{{method}}.log",
    conda:
        method_env
    threads: 1
    resources:
        mem_mb=memory(2500, 20),
        runtime=method_minutes,
    params:
        file=lambda wildcards: METHODS[wildcards.method].module,
        settings=lambda wildcards: METHODS[wildcards.method].settings,
    script:
        "../scripts/run_on_folder.py"


rule matching_table:
    """Each setting's distance from the competitors' published figures."""
    input:
        truths=f"{MATCHING}/{{simulator}}/truths",
        results=lambda wildcards: [
            f"{MATCHING}/{wildcards.simulator}/{method.name}.npz"
            for method in matched_methods()
        ],
        reported=REPORTED,
    output:
        table=f"{WORK}/calibrations/matching_{{simulator}}.tsv",
    log:
        f"{LOGS}/matching_table/{{simulator}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(2500, 20),
        runtime=minutes(20, 0),
    params:
        simulator=lambda wildcards: wildcards.simulator,
        scenarios=matching_scenarios,
        methods=lambda wildcards: [method.paper_name for method in matched_methods()],
    script:
        "../scripts/match.py"
