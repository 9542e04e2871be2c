"""What the conda environments' files say. test_conda.py builds some of them."""

import re
import sys
import tomllib

import imports
import pytest
import yaml
from conftest import ROOT
from packaging.requirements import Requirement

from simcd.bench.plan.catalog import methods_from

CONDA_NAMES = {"python-igraph": "igraph", "matplotlib-base": "matplotlib", "distributed": "dask"}
PROVIDERS = {
    "sklearn": "scikit-learn",
    "scvi": "scvi-tools",
    "torch": "scvi-tools",
    "llvmlite": "numba",
    "zarr": "anndata",
    "yaml": "pyyaml",
    "PIL": "pillow",
    "adjustText": "adjusttext",
    "charset_normalizer": "charset-normalizer",
    "distributed": "dask",
}
METHODS = yaml.safe_load((ROOT / "config/defaults.yaml").read_text())["methods"]
RULES = [
    rule
    for path in sorted(ROOT.glob("workflow/rules/*"))
    for rule in re.split(r"(?m)^rule ", path.read_text())[1:]
    if "output:" in rule  # A mere target runs no job.
]


def pins(env):
    listed = imports.pins(ROOT / f"envs/{env}.yaml")
    return {CONDA_NAMES.get(name, name): version for name, version in listed.items()}


def third_party(script, *modules):
    own = imports.imports_of(ROOT / "workflow/scripts" / script)
    files = imports.closure(*own, *modules)
    names = {name.split(".")[0] for path in files for name in imports.imports_of(path)}
    names -= set() if script == "download.py" else {"pooch"}
    names -= {"simcd", "dask"}  # Only a Dask array brings Dask in.
    return {PROVIDERS.get(name, name) for name in names - sys.stdlib_module_names}


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.split(":")[0])
def test_each_rule_declares_its_needs_and_its_environment_covers_its_imports(rule):
    for directive in ("conda:", "log:", "threads:", "mem_mb=", "runtime="):
        assert directive in rule
    script = re.search(r"scripts/(\w+\.py)", rule)[1]
    if "method_env" not in rule:
        simulators = [f"simcd.bench.simulate.{name}" for name in ("hgnb", "zinb", "donors")]
        assert third_party(script, *simulators) <= set(pins(re.search(r"envs/([\w-]+)", rule)[1]))
        return
    for entry in METHODS.values():
        provided = set(pins(entry.get("env", "core")))
        assert third_party(script, f"simcd.bench.methods.{entry['module']}") <= provided


@pytest.mark.parametrize("method", methods_from(METHODS).values(), ids=lambda method: method.name)
def test_each_method_has_a_revision_and_its_programs_are_pinned(method):
    assert method.revision
    for program in method.outside_programs:
        name = program.removeprefix("R:").lower()
        assert {name, f"r-{name}", f"bioconductor-{name}"} & set(pins(method.env))


@pytest.mark.parametrize("env", [path.stem for path in ROOT.glob("envs/*.yaml")])
def test_only_bioconductor_needs_a_channel_beside_conda_forge(env):
    channels = yaml.safe_load((ROOT / f"envs/{env}.yaml").read_text())["channels"]
    needs_bioconda = any(name.startswith("bioconductor-") for name in pins(env))
    assert channels == ["conda-forge", "bioconda"][: 1 + needs_bioconda]


@pytest.mark.parametrize("env", [path.stem for path in ROOT.glob("envs/*.yaml")])
def test_pins_agree_with_the_package(env):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [
        *project["dependencies"],
        *(x for e in project["optional-dependencies"].values() for x in e),
    ]
    allowed = {
        r.name: r.specifier
        for r in map(Requirement, [*lines, f"python{project['requires-python']}"])
    }
    for name, version in pins(env).items():
        # Conda's 2.0 means any 2.0.x.
        # The extra's cap on rpy2 is for pip, which cannot see the machine's R.
        assert (
            name.startswith(("r-", "rpy2", "bioconductor-", "pytorch"))
            or f"{version}.99" in allowed[name]
        )


def test_the_method_never_imports_the_benchmark_or_snakemake():
    for path in ROOT.glob("simcd/**/*.py"):
        banned = ("snakemake",) if "bench" in path.parts else ("snakemake", "simcd.bench")
        assert not [name for name in imports.imports_of(path) if name.startswith(banned)]
