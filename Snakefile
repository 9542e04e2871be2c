from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# It is an address, and no folder, where the workflow is a module from a code host.
REPOSITORY = Path(workflow.snakefile).parent


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/methods.smk"
include: "workflow/rules/batches.smk"
include: "workflow/rules/summaries.smk"
include: "workflow/rules/paper_inputs.smk"
include: "workflow/rules/paper.smk"


onstart:
    announce_and_check()


onsuccess:
    archive.pack(Path(RESULTS))


onerror:
    archive.pack(Path(RESULTS))


rule all:
    default_target: True
    input:
        f"{RESULTS}/README.md",
        ALL_STUDIES,
        scores_of(plan.studies),
        rules.against_paper.output if PAPER else [],
