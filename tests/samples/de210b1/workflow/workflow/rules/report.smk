rule report:
    """One page: a summary with the figures, and then every system's model beside its data."""
    input:
        models=plan.models(),
        figures=rules.figures.output.pictures,
        data=[path for system in plan.systems for path in plan.leading_data(system)],
    output:
        report("results/report.html", caption="../captions/report.rst", category="Report"),
    log:
        "logs/report.log",
    params:
        job=plan.job("report"),
        task=lambda w: plan.report_task(),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: plan.report_load().megabytes(attempt),
        runtime=lambda w, attempt: plan.report_load().minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --models {input.models:q} --figures {input.figures:q} --out {output:q} 2> {log:q}"
