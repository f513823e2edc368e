TABLES = ["lagrangians", "equations", "hamiltonians", "parameters"]


rule tables:
    """The paper's three tables, and each parameter's own error."""
    localrule: True
    input:
        models=plan.models(),
    output:
        [
            report(f"results/tables/{name}.csv", caption=f"../captions/{name}.rst", category="Tables")
            for name in TABLES
        ],
        expand("results/tables/{name}.{kind}", name=TABLES, kind=["md", "tex"]),
    log:
        "logs/tables.log",
    params:
        job=plan.job("tables"),
        task=lambda w: plan.summary_task(),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: Load().megabytes(attempt),
        runtime=lambda w, attempt: Load().minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --models {input.models:q} --out {output:q} 2> {log:q}"
