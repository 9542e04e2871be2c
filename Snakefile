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
include: "workflow/rules/summary_inputs.smk"
include: "workflow/rules/summaries.smk"
include: "workflow/rules/paper_inputs.smk"
include: "workflow/rules/paper.smk"


# A dry run has no start, so it checks here.
if workflow.output_settings.dryrun:
    announce_and_check(plan.datasets)


onstart:
    announce_and_check(n for n in plan.datasets if not Path(dataset_file(n)).exists())


rule all:
    default_target: True
    input:
        f"{RESULTS}/README.md",
        ALL_STUDIES,
        rules.against_paper.output if PAPER else [],
