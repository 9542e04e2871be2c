from dataclasses import asdict

ALL_STUDIES = f"{RESULTS}/{'additions' if config['paper'] else 'README'}.md"
REAL_CLUSTERING = [
    f"{name}_clustering"
    for name, e in plan.datasets.items()
    if e["cluster"] and e["label"]
]
NAMED = [name for name, entry in plan.datasets.items() if entry["types"]]
CHECKED = [name for name, entry in plan.datasets.items() if entry["how_sure"]]


def scores_of(studies):
    rows = [row for name in studies for row in plan.studies[name].rows]
    return sorted({f"{SCORES}/{path}" for row in rows for _, path in row.tables()})


def first_row(wildcards):
    return plan.studies[wildcards.study].rows[0]


def map_panels(wildcards):
    """The first scenario's embeddings, and the first method's in the others, by title."""
    first, *others = plan.studies[wildcards.study].rows
    shown = [name for name in first.methods if not METHODS[name].control]
    panels = [(first, name) for name in shown]
    panels += [(row, name) for row in others for name in shown[:1]]

    def title(row, name):
        return METHODS[name].label + f"\n{row.name.replace('=', ': ')}" * bool(others)

    return {title(row, name): fits_of(row.scenario, name) for row, name in panels}


def first_clusterings(wildcards):
    row = first_row(wildcards)
    return [
        f"{WORK}/clusters/{row.scenario}/{method}+{clusterer}.npz"
        for method in row.methods
        for clusterer in row.clusterers
    ]


def comparison_inputs(wildcards):
    comparison = plan.comparisons[wildcards.comparison]
    return {
        "cases": cases_of(comparison["scenario"]),
        "fits": [fits_of(comparison["scenario"], m) for m in comparison["methods"]],
    }


def annotation_files(wildcards):
    return {
        k: f["path"] for k, f in plan.comparisons[wildcards.comparison]["files"].items()
    }


def used_methods(names):
    """Only these entries, so that adding a method redraws nothing that it is not in."""
    return {name: entry for name, entry in config["methods"].items() if name in names}


def study_methods(wildcards):
    rows = plan.studies[wildcards.study].rows
    return used_methods(
        {name for row in rows for name in (*row.methods, *row.clusterers)}
    )


def captioned(path, caption, category, **labels):
    return report(
        path, caption=f"../report/{caption}.rst", category=category, labels=labels
    )


def overview_bars():
    if not REAL_CLUSTERING:
        return {}
    stem = f"{RESULTS}/real_clustering"
    png = captioned(f"{stem}.png", "study", "Overview", item="clustering of real data")
    return {"bars_png": png, "bars_pdf": f"{stem}.pdf"}


def shown_files():
    """Everything that the page of all studies shows or links to."""
    names = ["accuracy_against_time.png"]
    names += ["names.md"] if NAMED else []
    names += ["how_sure.md"] if CHECKED else []
    names += ["real_clustering.png"] if REAL_CLUSTERING else []
    names += [
        f"{study}/{name}"
        for study in plan.studies
        for name in ("figure.png", "table.md")
    ]
    for name, entry in plan.datasets.items():
        names += [f"{name}_clustering/tsne.png"] if entry["cluster"] else []
        names += [f"{name}_cells.md"] if entry["count_by"] else []
    for name, comparison in plan.comparisons.items():
        names += [f"{name}/agreement.png", f"{name}/agreement.tsv"]
        names += (
            [f"{name}/enrichment.png", f"{name}/enrichment.md"]
            if comparison["lists"]
            else []
        )
    return [f"{RESULTS}/{name}" for name in names]


def run_description():
    given = [Path(path).resolve() for path in workflow.overwrite_configfiles]
    names = [
        os.path.relpath(p, REPOSITORY) if REPOSITORY in p.parents else p.name
        for p in given
    ]
    return {
        "configfiles": names or ["config/config.yaml"],
        "titles": {name: study.title for name, study in plan.studies.items()},
        "has_paper": bool(config["paper"]),
        "note": config["note"],
        "notices": plan.notices(),
    }
