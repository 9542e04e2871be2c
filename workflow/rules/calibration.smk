# These write what config/calibration/ holds. docs/benchmark.md has the commands.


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
        revision=lambda w: config["simulators"][w.simulator].get("revision"),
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
