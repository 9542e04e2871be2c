PAPER = config["paper"] or {}
REPORTED = shipped(PAPER.get("reported", "config/reported.csv"))
FITTED = plan.fitted_twins()
SEARCHED = {name: s.fitted_to for name, s in plan.studies.items() if s.fitted_to}
PLANES = {
    name: config["simulations"][name]["simulator"]
    for name in PAPER.get("planes", {}).get("studies", [])
    if name in plan.studies
}
REAL_CELLS = shipped(PAPER["planes"]["real_cells"]) if PLANES else []
FIGURES = exhibits.figures_that_run(plan)


def figure_inputs(wildcards):
    figure = FIGURES[wildcards.figure]
    maps = figure_maps(wildcards)
    files = {
        "scores": expand(
            f"{WORK}/scores/{{study}}.tsv", study=exhibits.studies_of(plan, figure)
        ),
        "reported": REPORTED,
        "cases": [
            f"{RESULTS}/{FITTED[study]}/cases.tsv"
            for study in figure.get("lines", [])
            if study in FITTED
        ],
        "maps": [p[key] for p in maps for key in ("cases", "fits") if p[key]],
    }
    if "terms" in figure:
        files["terms"] = f"{RESULTS}/{figure['terms']}/enrichment.tsv"
    return files


def figure_titles(wildcards):
    """Only its own studies', so that adding a data set redraws no figure."""
    studies = exhibits.studies_of(plan, FIGURES[wildcards.figure])
    return {name: plan.studies[name].title for name in studies}


def figure_maps(wildcards):
    return [
        {
            "title": title,
            "cases": cases_of(scenario),
            "fits": method and fits_of(scenario, method),
        }
        for study in FIGURES[wildcards.figure].get("maps", [])
        for title, scenario, method in exhibits.map_panels(plan, study)
    ]


def exhibit_files():
    """Those of the exhibits' files that this run makes."""
    made = {*shown_files(), *(f"{RESULTS}/figures/{name}.png" for name in FIGURES)}
    named = [name for e in PAPER.get("exhibits", []) for name in e.get("files", [])]
    return [f"{RESULTS}/{name}" for name in named if f"{RESULTS}/{name}" in made]
