# Each rule calls the function of its own name in simcd/bench/summary/paper_jobs.py.


rule paper:
    """The paper's own studies and figures, without our additions."""
    input:
        exhibit_files(),
        expand(f"{RESULTS}/{{study}}/table.md", study=exhibits.paper_studies(plan)),


rule paper_figure:
    """One of the paper's figures, with its methods only."""
    input:
        unpack(figure_inputs),
    output:
        png=captioned(
            f"{RESULTS}/figures/{{figure}}.png", "paper", "The paper", item="{figure}"
        ),
        pdf=f"{RESULTS}/figures/{{figure}}.pdf",
    log:
        f"{LOGS}/paper_figure/{{figure}}.log",
    wildcard_constraints:
        figure="|".join(FIGURES) or "(?!)",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1500, 100),
        runtime=minutes(15, 1),
    params:
        figure=lambda wildcards: FIGURES[wildcards.figure],
        fitted=FITTED,
        panels=figure_maps,
        titles=figure_titles,
        methods=used_methods([name for name, m in METHODS.items() if m.paper_name]),
    script:
        "../scripts/summarise.py"


rule against_paper:
    """The first page: the paper's claims and figures beside this run's."""
    input:
        scores=f"{RESULTS}/scores.tsv",
        shown=exhibit_files(),
        reported=REPORTED,
        real_cells=REAL_CELLS,
        cases=expand(f"{RESULTS}/{{study}}/cases.tsv", study=FITTED.values()),
    output:
        page=f"{RESULTS}/{'README' if PAPER else 'figures/README'}.md",
        planes=[f"{RESULTS}/planes.{kind}" for kind in ("png", "pdf") if PLANES],
        figures=captioned(
            f"{RESULTS}/paper_figures.tsv", "paper", "The paper", item="its figures"
        ),
        claims=captioned(
            f"{RESULTS}/paper_claims.tsv", "paper", "The paper", item="its claims"
        ),
        table=f"{RESULTS}/paper.md",
    log:
        f"{LOGS}/against_paper.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        stated=PAPER.get("claims", []),
        studies=exhibits.kinds_of_study(plan),
        simulators=PLANES,
        unknowns=PAPER.get("unknowns", []),
        run={
            "titles": run_description()["titles"],
            "headline": PAPER.get("headline", []),
            "exhibits": PAPER.get("exhibits", []),
        },
        methods=config["methods"],
    script:
        "../scripts/summarise.py"


rule search_distances:
    """How near each setting of config/search.yaml brings the methods to the paper."""
    input:
        scores=expand(f"{WORK}/scores/{{study}}.tsv", study=SEARCHED),
        reported=REPORTED,
    output:
        table=f"{RESULTS}/distances.md",
    log:
        f"{LOGS}/search_distances.log",
    conda:
        "../../envs/core.yaml"
    threads: 1
    resources:
        mem_mb=memory(1000, 20),
        runtime=minutes(5, 0.1),
    params:
        fitted_to=SEARCHED,
        titles=run_description()["titles"],
        methods=config["methods"],
    script:
        "../scripts/summarise.py"
