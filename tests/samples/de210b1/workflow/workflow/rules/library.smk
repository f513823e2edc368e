rule survey:
    """The scales and origins that all shards of an ensemble must share."""
    input:
        data=lambda w: plan.leading_data(w.system),
    output:
        "results/{system}/survey.json",
    log:
        "logs/{system}/survey.log",
    params:
        job=plan.job("survey"),
        task=lambda w: plan.library_task(w.system),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: plan.survey_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.survey_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --data {input.data:q} --out {output:q} 2> {log:q}"


rule library:
    """The Euler–Lagrange operator on every candidate: the ensemble mean and the pooled statistics."""
    input:
        data=lambda w: plan.data(w.system, w.shard),
        survey=lambda w: "results/{system}/survey.json".format(**w) if w.shard else [],
    output:
        directory("results/{system}/library{shard}.zarr"),
    log:
        "logs/{system}/library{shard}.log",
    params:
        job=plan.job("library"),
        task=lambda w: plan.library_task(w.system),
    threads: lambda w: plan.shard_load(w.system).threads
    resources:
        mem_mb=lambda w, attempt: plan.shard_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.shard_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --data {input.data:q} --survey {input.survey:q} --out {output:q} 2> {log:q}"
