"""From simulated or measured motion to its Lagrangian, with figures, tables and a report: docs/workflow.md."""

from snakemake.utils import min_version

min_version("9.16.3")

report: "workflow/captions/workflow.rst"

include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/library.smk"
include: "workflow/rules/lagrangian.smk"
include: "workflow/rules/volatility.smk"
include: "workflow/rules/derive.smk"
include: "workflow/rules/predict.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/campaign.smk"
include: "workflow/rules/studies.smk"


rule all:
    default_target: True
    input:
        # Every stage's output is named, so that a deleted one is made again.
        plan.stage_outputs(),
        campaigns.outputs(),
        rules.figures.output if plan.systems else [],
        rules.tables.output if plan.systems else [],
        rules.report.output if plan.systems and plan.config.report else [],


rule studies:
    input:
        expand("results/studies/{study}.png", study=plan.folder.names("study")),


# This stays last, so that it reaches every rule.
keep_slurm_names(workflow)
