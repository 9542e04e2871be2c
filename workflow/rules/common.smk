import os
import sys

import yaml
from snakemake.exceptions import WorkflowError
from snakemake.utils import update_config

# The code beside the Snakefile runs, here and in every job, whatever copy is installed.
IS_CLONE = (REPOSITORY / "simcd").is_dir()
CODE = [str(REPOSITORY.resolve())] * IS_CLONE
sys.path[:0] = CODE
os.environ["SIMCD_CODE"] = "".join(CODE)

try:
    from simcd import InputError
except ImportError:
    raise WorkflowError(
        "A module from an address brings no code. Install simcd, of the same version."
    ) from None
from simcd.bench.plan import exhibits, schema
from simcd.bench.plan.batches import batches
from simcd.bench.plan.ledger import Ledger
from simcd.bench.plan.studies import Plan
from simcd.bench.plan.sources import digest
from simcd.bench.running import archive


def shipped(path):
    """A file of the repository, or one that a config names by an absolute path."""
    if IS_CLONE or Path(path).is_absolute():
        return str(REPOSITORY / path)
    return str(workflow.source_path(f"../../{path}"))


def shipped_yaml(path):
    return yaml.safe_load(Path(shipped(path)).read_text(encoding="utf-8"))


def with_defaults(given):
    """A module ignores `configfile:`, so the defaults are laid under its config here.

    Configs merge key by key, so the paper's studies come in only if no others are given.
    """
    has_own = workflow.overwrite_configfiles or {"datasets", "simulations"} & set(given)
    merged = {}
    for name in ["defaults"] if has_own else ["defaults", "config"]:
        update_config(merged, shipped_yaml(f"config/{name}.yaml"))
    update_config(merged, given)
    return merged


config.update(with_defaults(config))

USE_CONDA = any(
    m.name == "CONDA" for m in workflow.deployment_settings.deployment_method
)
try:
    schema.check(config, shipped_yaml("workflow/schemas/config.schema.yaml"))
    plan = Plan(config, use_conda=USE_CONDA)
except InputError as error:
    raise WorkflowError(f"Mistake in the config.\n{error}") from None

METHODS = plan.catalog.methods
WORK, RESULTS = config["work"], config["results"]
CASE = f"{WORK}/cases/{{case}}"
CALIBRATIONS = {file: Path(shipped(file)) for file in plan.calibration_files()}
ENVS = {m.env: shipped(f"envs/{m.env}.yaml") for m in METHODS.values()}
ledger = Ledger(plan, CALIBRATIONS, {env: Path(file) for env, file in ENVS.items()})
LOGS = f"{WORK}/logs"
ALL_STUDIES = f"{RESULTS}/{'additions' if config['paper'] else 'README'}.md"
REAL_CLUSTERING = [
    f"{name}_clustering"
    for name, e in plan.datasets.items()
    if e["cluster"] and e["label"]
]
LOCAL_COUNTS = [name for name, e in plan.datasets.items() if not e["loader"]]
NAMED = [name for name, entry in plan.datasets.items() if entry["types"]]
RERANKERS = [name for name, method in METHODS.items() if method.reranks]


if workflow.is_main_process:
    try:
        archive.unpack(Path(RESULTS), ledger.score_files(plan.studies))
    except InputError as error:
        raise WorkflowError(str(error)) from None


def unscored_digests():
    """A pattern that no kept score matches. Its name says that it is current, so no rule redoes it."""
    kept = [path.suffixes[-2][1:] for path in Path(RESULTS).glob("scores/**/*.*.json")]
    return f"(?!{'|'.join(kept)})" * bool(kept) + "[0-9a-f]+"


envvars:
    "SIMCD_CODE",


wildcard_constraints:
    case=r"(simulated|real)/[^/]+/[^/]+/\d+",
    comparison=r"[^/]+/[^/]+",
    embedder=r"[^/]+",
    digest=unscored_digests(),
    dataset=r"[^/]+",
    method=r"[^/.]+",
    simulator=r"[^/]+",
    study=r"[^/]+",


def announce_and_check():
    """Say which implementations run, and name a misspelt column before any job starts."""
    for notice in plan.notices():
        logger.info(notice)
    for name, entry in plan.datasets.items():
        is_here = all(Path(file["path"]).exists() for file in entry["files"].values())
        if is_here and not Path(dataset_file(name)).exists():
            try:
                from simcd.bench.data.prepare import load

                load(plan.preparation(name))
            except ImportError:
                # Only the rules' environments can read data. They will check it.
                return
            except InputError as error:
                raise WorkflowError(f"Mistake in data set {name}: {error}") from None


def input_mb(input):
    """The size of a job's inputs. Those that do not exist yet, as in a dry run, count as empty."""
    paths = [Path(str(path)) for path in input]
    files = [
        file for path in paths for file in (path, *path.glob("**/*")) if file.is_file()
    ]
    return sum(file.stat().st_size for file in files) / 1e6


def memory(base, per_mb):
    """Megabytes, growing with the input and on each retry."""
    return lambda wildcards, input, attempt: attempt * int(
        base + per_mb * input_mb(input)
    )


def minutes(base, per_mb):
    return memory(base, per_mb)


def method_minutes(wildcards, input, attempt):
    return minutes(10, METHODS[wildcards.method].minutes_per_mb)(
        wildcards, input, attempt
    )


def method_env(wildcards):
    return ENVS[METHODS[wildcards.method].env]


def method_group(wildcards):
    return "light" if METHODS[wildcards.method].minutes_per_mb <= 1 else None


def method_code(wildcards):
    return ledger.of_method(wildcards.method)


def case_of(wildcards):
    return plan.cases[wildcards.case]


def dataset_file(name):
    return f"{WORK}/datasets/{name}.npz"


def calibration_of(wildcards):
    case = case_of(wildcards)
    if case.calibrate_on:
        return f"{WORK}/calibrations/{case.calibrate_on}/{case.source}.json"
    return [str(CALIBRATIONS[case.calibration])] if case.calibration else []


def calibration_source(wildcards):
    entry = plan.datasets[wildcards.dataset]
    return f"a stand-in, {entry['stand_in']}" if entry["stand_in"] else entry["title"]


def oracle_of(wildcards):
    needs_truth = METHODS[wildcards.method].needs in ("oracle", "scores", "labels")
    return [case_file(wildcards.case, "truth")] if needs_truth else []


def case_file(case, name):
    return f"{WORK}/cases/{case}/{name}.npz"


def results_of(case, methods):
    return [case_file(case, f"methods/{method}") for method in methods]


def clusterings_of(case, methods):
    return [
        case_file(case, f"clusters/{method}/{name}")
        for method in methods
        for name in plan.cases[case].clusterers_of(method)
    ]


def scores_of(studies):
    return [f"{RESULTS}/{name}" for name in ledger.score_files(studies)]


def map_panels(wildcards):
    """(title, result) for the first scenario's embeddings, and the first method's in the others."""
    members = plan.studies[wildcards.study].members
    first, *others = [member for member in members if member["replicate"] == 1]
    shown = [name for name in first["methods"] if not METHODS[name].control]
    panels = [(first, name) for name in shown] + [
        (m, name) for m in others for name in shown[:1]
    ]
    return {
        METHODS[name].label
        + (f"\n{member['scenario'].replace('=', ': ')}" if others else ""): case_file(
            member["case"], f"methods/{name}"
        )
        for member, name in panels
    }


def first_case(wildcards):
    return plan.studies[wildcards.study].members[0]["case"]


def comparison_inputs(wildcards):
    comparison = plan.comparisons[wildcards.comparison]
    return {
        "case": case_file(comparison["case"], "input"),
        "results": results_of(comparison["case"], comparison["methods"]),
    }


def annotation_files(wildcards):
    return {
        k: f["path"] for k, f in plan.comparisons[wildcards.comparison]["files"].items()
    }


def used_methods(names):
    """Only these entries, so that adding a method redraws nothing that it is not in."""
    return {name: entry for name, entry in config["methods"].items() if name in names}


def study_methods(wildcards):
    members = plan.studies[wildcards.study].members
    return used_methods({name for member in members for name in member["methods"]})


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
