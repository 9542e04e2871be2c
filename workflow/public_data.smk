# Builds the data files behind the published tables:
#   snakemake -s workflow/public_data.smk -j 2 --config data_dir=FOLDER
# It is apart from the main workflow, which plans its studies by the files that exist.
import os
import sys
from pathlib import Path

REPOSITORY = Path(workflow.snakefile).resolve().parents[1]
sys.path.insert(0, str(REPOSITORY))
os.environ["SIMCD_CODE"] = str(REPOSITORY)

from simcd.bench.plan.entries import locate


configfile: REPOSITORY / "config/public_data.yaml"


FOLDER = Path(config["data_dir"]).expanduser()
LOGS = f"{config['downloads']}/logs"
SOURCES = {
    name: {role: locate(file, config) for role, file in entry["sources"].items()}
    for name, entry in config["files"].items()
}
DOWNLOADS = {f["path"]: f for files in SOURCES.values() for f in files.values()}


rule all:
    input:
        [str(FOLDER / name) for name in SOURCES if not (FOLDER / name).exists()],


rule download:
    output:
        f"{config['downloads']}/{{folder,[0-9a-f]+}}/{{name}}",
    log:
        f"{LOGS}/{{folder}}/{{name}}.log",
    conda:
        "../envs/core.yaml"
    params:
        file=lambda wildcards, output: DOWNLOADS[output[0]],
    script:
        "scripts/download.py"


rule build:
    input:
        unpack(lambda w: {role: f["path"] for role, f in SOURCES[w.name].items()}),
    output:
        f"{FOLDER}/{{name,.+}}",
    log:
        f"{LOGS}/{{name}}.log",
    conda:
        "../envs/core.yaml"
    params:
        entry=lambda wildcards: config["files"][wildcards.name],
    script:
        "scripts/build_data.py"
