FIGURES = ["basis", "response_sde", "response_spde", "hamiltonian"]


rule figures:
    """The paper's four figures."""
    localrule: True
    input:
        models=plan.models(),
        predictions=plan.predictions(),
    output:
        pictures=[
            report(f"results/figures/{name}.png", caption=f"../captions/{name}.rst", category="Figures")
            for name in FIGURES
        ],
        prints=expand("results/figures/{name}.pdf", name=FIGURES),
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
