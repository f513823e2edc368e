rule figures:
    """The paper's four figures."""
    localrule: True
    input:
        models=plan.models(),
        predictions=plan.predictions(),
    output:
        expand(
            "results/figures/{name}.{kind}",
            name=["basis", "response_sde", "response_spde", "hamiltonian"],
            kind=["png", "pdf"],
        ),
    log:
        "logs/figures.log",
    params:
        job=plan.job("figures"),
        task=lambda w: plan.summary_task(),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: plan.figures_load().megabytes(attempt),
        runtime=lambda w, attempt: plan.figures_load().minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --models {input.models:q} --predictions {input.predictions:q} --out {output:q} 2> {log:q}"
