from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

REPOSITORY = Path(workflow.snakefile).parent


configfile: REPOSITORY / "config/defaults.yaml"


# Configs merge key by key, so the paper's studies are loaded only if no other config is given.
if not workflow.overwrite_configfiles:

    configfile: REPOSITORY / "config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/methods.smk"
include: "workflow/rules/summaries.smk"


onstart:
    announce_and_check()


rule all:
    default_target: True
    input:
        f"{RESULTS}/README.md",
        scores_of(plan.studies),
