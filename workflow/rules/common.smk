import os
import sys

import yaml
from snakemake.exceptions import WorkflowError
from snakemake.utils import update_config, validate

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
from simcd.bench.plan import exhibits, revisions, versions
from simcd.bench.plan.studies import Plan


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
    validate(config, "../schemas/config.schema.yaml", set_default=False)
except WorkflowError as error:
    # Its own message goes on to print the schema and the whole config.
    fault = error.__context__
    place = ".".join(map(str, fault.absolute_path)) or "the top level"
    raise WorkflowError(
        f"Mistake in the config, at {place}: {fault.message[:300]}\n"
        "config/README.md describes each key."
    ) from None
try:
    plan = Plan(config, use_conda=USE_CONDA)
except InputError as error:
    raise WorkflowError(f"Mistake in the config.\n{error}") from None

METHODS = plan.catalog.methods
WORK, RESULTS = config["work"], config["results"]
CASES = f"{WORK}/cases/{{scenario}}"
FITS = f"{WORK}/fits/{{scenario}}/{{method}}"
SCORES = f"{RESULTS}/scores"
LOGS = f"{WORK}/logs"
ENVS = {m.env: shipped(f"envs/{m.env}.yaml") for m in METHODS.values()}
CALIBRATIONS = {
    s.calibration: shipped(s.calibration)
    for s in plan.scenarios.values()
    if s.calibration
}
LOCAL_COUNTS = [name for name, e in plan.datasets.items() if not e["loader"]]
RERANKERS = [name for name, method in METHODS.items() if method.reranks]


envvars:
    "SIMCD_CODE",


wildcard_constraints:
    scenario=r"(simulated|real)/[^/]+/[^/]+",
    comparison=r"[^/]+/[^/]+",
    embedder=r"[\w-]+",
    dataset=r"[^/]+",
    method=r"[\w-]+",
    simulator=r"[^/]+",
    study=r"[^/]+",


def announce_and_check(datasets):
    """Say which implementations run, and name a misspelt column before any job starts."""
    for notice in plan.notices():
        logger.info(notice)
    for name in datasets:
        if all(Path(f["path"]).exists() for f in plan.datasets[name]["files"].values()):
            try:
                from simcd.bench.data.prepare import load

                load(plan.preparation(name))
            except ImportError:
                # Only the rules' environments can read data. They will check it.
                return
            except InputError as error:
                raise WorkflowError(f"Mistake in data set {name}: {error}") from None


def input_sizes(input):
    """Of each file, in megabytes. Those that do not exist yet, as in a dry run, count as empty."""
    paths = [Path(str(path)) for path in input]
    files = [file for path in paths for file in (path, *path.glob("**/*"))]
    return [0, *(file.stat().st_size / 1e6 for file in files if file.is_file())]


def memory(base, per_mb):
    """Megabytes, growing with the largest input and on each retry."""
    return lambda wildcards, input, attempt: attempt * int(
        base + per_mb * max(input_sizes(input))
    )


def minutes(base, per_mb):
    """Growing with all the inputs, and on each retry."""
    return lambda wildcards, input, attempt: attempt * int(
        base + per_mb * sum(input_sizes(input))
    )


def dataset_file(name):
    return f"{WORK}/datasets/{name}.npz"


def cases_of(scenario):
    return CASES.format(scenario=scenario)


def fits_of(scenario, method):
    return FITS.format(scenario=scenario, method=method)


def scenario_of(wildcards):
    return plan.scenarios[wildcards.scenario]


def seeds_of(wildcards, method):
    scenario = scenario_of(wildcards)
    return scenario.seeds[: scenario.replicates[method]]


def clusterer_seeds(wildcards):
    """RSEC takes hours on one map, so what runs on request gets the first replicate alone."""
    seeds = seeds_of(wildcards, wildcards.embedder)
    return seeds[:1] if METHODS[wildcards.method].on_request else seeds


def calibration_of(wildcards):
    scenario = scenario_of(wildcards)
    if scenario.calibrate_on:
        return [f"{WORK}/calibrations/{scenario.calibrate_on}/{scenario.source}.json"]
    return [CALIBRATIONS[scenario.calibration]] if scenario.calibration else []


def calibration_source(wildcards):
    entry = plan.datasets[wildcards.dataset]
    return f"a stand-in, {entry['stand_in']}" if entry["stand_in"] else entry["title"]


def method_entry(wildcards):
    method = vars(METHODS[wildcards.method])
    return {
        k: method[k] for k in ("module", "revision", "settings", "needs", "warm_up")
    }


def method_versions(wildcards):
    """Of the scoring, and of the outside programs. Snakemake itself watches a conda environment."""
    programs = [] if USE_CONDA else METHODS[wildcards.method].outside_programs
    tasks = scenario_of(wildcards).wants[wildcards.get("embedder", wildcards.method)]
    scoring = {task: revisions.SCORING[task] for task in sorted(tasks)}
    return scoring | {name: versions.installed(name) for name in programs}


def unrevised_code(wildcards):
    """A method without a revision runs again when its file changes."""
    method = METHODS[wildcards.method]
    return [] if method.revision else str(method.file)


def unrevised_simulator(wildcards):
    name = scenario_of(wildcards).source
    has_revision = config["simulators"][name].get("revision")
    return [] if has_revision else shipped(f"simcd/bench/simulate/{name}.py")


def whole_dataset(wildcards):
    needs_it = METHODS[wildcards.method].needs == "all_cells"
    return dataset_file(scenario_of(wildcards).source) if needs_it else []


def method_env(wildcards):
    return ENVS[METHODS[wildcards.method].env]


def method_threads(wildcards):
    return METHODS[wildcards.method].threads


def method_minutes(wildcards, input, attempt):
    per_mb = METHODS[wildcards.method].minutes_per_mb
    return minutes(10, per_mb)(wildcards, input, attempt)


def method_group(wildcards):
    return "light" if METHODS[wildcards.method].minutes_per_mb <= 1 else None
