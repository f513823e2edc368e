rule simulate:
    """An ensemble, or one shard of it."""
    output:
        directory("results/{system}/ensemble{shard}.zarr"),
    log:
        "logs/{system}/ensemble{shard}.log",
    params:
        job=plan.job("simulate"),
        task=lambda w: plan.simulate_task(w.system, w.shard),
    threads: lambda w: plan.shard_load(w.system).threads
    resources:
        mem_mb=lambda w, attempt: plan.shard_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.shard_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --out {output:q} 2> {log:q}"
