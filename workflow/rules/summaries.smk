# Each rule calls the function of its own name in simcd/bench/summary/jobs.py.


rule study:
    """One study's scores, tables and figure. It waits for no other study."""
    input:
        scored=lambda wildcards: scores_of([wildcards.study]),
    output:
        scores=f"{WORK}/scores/{{study}}.tsv",
        cases=f"{RESULTS}/{{study}}/cases.tsv",
        summary=captioned(
            f"{RESULTS}/{{study}}/summary.tsv", "summary", "{study}", item="means"
        ),
        table=f"{RESULTS}/{{study}}/table.md",
        png=captioned(
            f"{RESULTS}/{{study}}/figure.png", "study", "{study}", item="figure"
        ),
        pdf=f"{RESULTS}/{{study}}/figure.pdf",
    log:
        f"{LOGS}/study/{{study}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        name=lambda wildcards: wildcards.study,
        study=lambda wildcards: asdict(plan.studies[wildcards.study]),
        folder=lambda wildcards, output: str(Path(output.table).parents[1] / "scores"),
        methods=study_methods,
    script:
        "../scripts/summarise.py"


rule cell_maps:
    """t-SNE of the raw counts and of each embedding, and the clusters that were found."""
    input:
        cases=lambda wildcards: cases_of(first_row(wildcards).scenario),
        fits=lambda wildcards: list(map_panels(wildcards).values()),
        clusterings=first_clusterings,
    output:
        clusters=f"{RESULTS}/{{study}}/clusters.tsv.gz",
        png=captioned(f"{RESULTS}/{{study}}/tsne.png", "tsne", "{study}", item="t-SNE"),
        pdf=f"{RESULTS}/{{study}}/tsne.pdf",
    log:
        f"{LOGS}/cell_maps/{{study}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1500, 100),
        runtime=minutes(15, 1),
    params:
        title=lambda wildcards: plan.studies[wildcards.study].title,
        caveat=lambda wildcards: plan.studies[wildcards.study].caveat,
        panels=lambda wildcards: list(map_panels(wildcards)),
    script:
        "../scripts/summarise.py"


rule cell_counts:
    """A data set's cells by label."""
    input:
        dataset=dataset_file("{dataset}"),
    output:
        tsv=captioned(
            f"{RESULTS}/{{dataset}}_cells.tsv",
            "cells",
            "Overview",
            item="cells of {dataset}",
        ),
        table=f"{RESULTS}/{{dataset}}_cells.md",
    log:
        f"{LOGS}/cell_counts/{{dataset}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        entry=lambda wildcards: plan.datasets[wildcards.dataset],
    script:
        "../scripts/summarise.py"


rule compare:
    """The methods' gene tables and their agreement, on a contrast's first replicate."""
    input:
        unpack(comparison_inputs),
    output:
        genes=f"{RESULTS}/{{comparison}}/genes.tsv.gz",
        agreement=f"{RESULTS}/{{comparison}}/agreement.tsv",
        png=captioned(
            f"{RESULTS}/{{comparison}}/agreement.png",
            "agreement",
            "Contrasts",
            item="{comparison}: agreement",
        ),
        pdf=f"{RESULTS}/{{comparison}}/agreement.pdf",
    log:
        f"{LOGS}/compare/{{comparison}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        comparison=lambda wildcards: plan.comparisons[wildcards.comparison],
        methods=lambda wildcards: used_methods(
            plan.comparisons[wildcards.comparison]["methods"]
        ),
    script:
        "../scripts/summarise.py"


rule case_study:
    """Each method's gene list and its Gene Ontology enrichment."""
    input:
        unpack(comparison_inputs),
        unpack(annotation_files),
    output:
        tsv=f"{RESULTS}/{{comparison}}/enrichment.tsv",
        table=f"{RESULTS}/{{comparison}}/enrichment.md",
        png=captioned(
            f"{RESULTS}/{{comparison}}/enrichment.png",
            "enrichment",
            "Contrasts",
            item="{comparison}: enrichment",
        ),
        pdf=f"{RESULTS}/{{comparison}}/enrichment.pdf",
    log:
        f"{LOGS}/case_study/{{comparison}}.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(2000, 50),
        runtime=minutes(10, 0.1),
    params:
        comparison=lambda wildcards: plan.comparisons[wildcards.comparison],
        methods=lambda wildcards: used_methods(
            plan.comparisons[wildcards.comparison]["methods"]
        ),
    script:
        "../scripts/summarise.py"


rule overview:
    """The one table of all scores, and the figures that span studies."""
    input:
        scores=expand(f"{WORK}/scores/{{study}}.tsv", study=plan.studies),
    output:
        **overview_bars(),
        scores=f"{RESULTS}/scores.tsv",
        png=captioned(
            f"{RESULTS}/accuracy_against_time.png",
            "time",
            "Overview",
            item="accuracy against time",
        ),
        pdf=f"{RESULTS}/accuracy_against_time.pdf",
    log:
        f"{LOGS}/overview.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        real=REAL_CLUSTERING,
        titles=run_description()["titles"],
        methods=config["methods"],
    script:
        "../scripts/summarise.py"


rule all_studies:
    """The page that shows every result, and where it came from."""
    input:
        scores=f"{RESULTS}/scores.tsv",
        scored=scores_of(plan.studies),
        shown=shown_files(),
    output:
        page=ALL_STUDIES,
    log:
        f"{LOGS}/all_studies.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        run=run_description(),
        methods=config["methods"],
    script:
        "../scripts/summarise.py"


rule names:
    """How often the suggested cell types are right."""
    input:
        datasets=[dataset_file(name) for name in NAMED],
    output:
        table=f"{RESULTS}/names.md",
        tsv=f"{RESULTS}/names.tsv",
    log:
        f"{LOGS}/names.log",
    conda:
        "../../envs/names.yaml"
    threads: 1
    resources:
        mem_mb=memory(3000, 20),
        runtime=minutes(30, 0.1),
    params:
        entries={name: plan.datasets[name] for name in NAMED},
    script:
        "../scripts/names.py"


rule how_sure:
    """Whether the responses, the power and the review say what they claim."""
    input:
        datasets=[dataset_file(name) for name in CHECKED],
    output:
        table=f"{RESULTS}/how_sure.md",
        tsv=f"{RESULTS}/how_sure.tsv",
    log:
        f"{LOGS}/how_sure.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(4000, 20),
        runtime=minutes(30, 0.1),
    params:
        entries={name: plan.datasets[name] for name in CHECKED},
        seed=config["seed"],
    script:
        "../scripts/how_sure.py"


rule speed:
    """Time and memory beside the peers. It needs a quiet machine, so no other rule asks for it."""
    output:
        f"{RESULTS}/speed.md",
    log:
        f"{LOGS}/speed.log",
    conda:
        "../../envs/r-speed.yaml"
    threads: 2
    resources:
        mem_mb=memory(16000, 0),
        runtime=minutes(60, 0),
    params:
        data=config["data_dir"],
    script:
        "../scripts/speed.py"
