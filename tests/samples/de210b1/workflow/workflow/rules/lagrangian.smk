rule lagrangian:
    """Algorithm 1: the terms of the Lagrangian and of the dissipation."""
    input:
        libraries=lambda w: plan.libraries(w.system),
        data=lambda w: plan.data(w.system),
    output:
        "results/{system}/{estimator}/lagrangian.json",
    log:
        "logs/{system}/{estimator}/lagrangian.log",
    params:
        job=plan.job("lagrangian"),
        task=lambda w: plan.regression_task(w.system, w.estimator),
    threads: lambda w: plan.whole_load(w.system).threads
    resources:
        mem_mb=lambda w, attempt: plan.whole_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.whole_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --libraries {input.libraries:q} --data {input.data:q} --out {output:q} 2> {log:q}"
