rule report:
    """One page with every system's model beside its data."""
    input:
        models=plan.models(first_only=True),
        data=[path for system in plan.systems for path in plan.leading_data(system)],
    output:
        "results/report.html",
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
        "{params.job} {params.task:q} --models {input.models:q} --out {output:q} 2> {log:q}"
