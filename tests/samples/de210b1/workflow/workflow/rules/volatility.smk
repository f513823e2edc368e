rule volatility:
    """Algorithm 2: the noise, from the squared residuals."""
    input:
        model="results/{system}/{estimator}/lagrangian.json",
        data=lambda w: plan.data(w.system),
    output:
        "results/{system}/{estimator}/volatility.json",
    log:
        "logs/{system}/{estimator}/volatility.log",
    params:
        job=plan.job("volatility"),
        task=lambda w: plan.regression_task(w.system, w.estimator),
    threads: lambda w: plan.whole_load(w.system).threads
    resources:
        mem_mb=lambda w, attempt: plan.whole_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.whole_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --models {input.model:q} --data {input.data:q} --out {output:q} 2> {log:q}"
