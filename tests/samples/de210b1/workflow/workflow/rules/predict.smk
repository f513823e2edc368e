rule predict:
    """The mean and the spread of a discovered or a true model's motion, past the training window."""
    input:
        model=lambda w: [] if w.origin == "truth" else "results/{system}/{origin}/model.json".format(**w),
        data=lambda w: plan.files(w.system),
    output:
        directory("results/{system}/{origin,\\w+}/prediction.zarr"),
    log:
        "logs/{system}/{origin}/prediction.log",
    params:
        job=plan.job("predict"),
        task=lambda w: plan.predict_task(w.system),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: plan.predict_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.predict_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --models {input.model:q} --data {input.data:q} --out {output:q} 2> {log:q}"
