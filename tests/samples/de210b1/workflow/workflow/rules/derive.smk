rule derive:
    """The equations of motion, the Hamiltonian and the conserved quantities."""
    input:
        model="results/{system}/{estimator}/volatility.json",
    output:
        "results/{system}/{estimator}/model.json",
    log:
        "logs/{system}/{estimator}/model.log",
    params:
        job=plan.job("derive"),
        task=plan.derive_task(),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: plan.derive_load(w.system).megabytes(attempt),
        runtime=lambda w, attempt: plan.derive_load(w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --models {input.model:q} --out {output:q} 2> {log:q}"
