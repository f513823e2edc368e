rule trials:
    """One system's part of a study. Each ensemble is deleted once it has been used."""
    output:
        "results/studies/{study}/{system}-{part,\\d+}.json",
    log:
        "logs/studies/{study}/{system}-{part}.log",
    params:
        job=plan.job("trials"),
        task=lambda w: sweeps.trials_task(w.study, w.system, int(w.part)),
    threads: lambda w: sweeps.load(w.study, w.system).threads
    resources:
        mem_mb=lambda w, attempt: sweeps.load(w.study, w.system).megabytes(attempt),
        runtime=lambda w, attempt: sweeps.load(w.study, w.system).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --out {output:q} 2> {log:q}"


rule study:
    """A study's figure and table."""
    localrule: True
    input:
        trials=lambda w: sweeps.trials(w.study),
    output:
        multiext("results/studies/{study}", ".png", ".pdf", ".md", ".csv", ".tex"),
    log:
        "logs/studies/{study}.log",
    params:
        job=plan.job("study"),
        task=lambda w: sweeps.study_task(w.study),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: Load().megabytes(attempt),
        runtime=lambda w, attempt: Load().minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --trials {input.trials:q} --out {output:q} 2> {log:q}"
