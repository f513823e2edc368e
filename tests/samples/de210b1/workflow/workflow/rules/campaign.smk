from stochlag.pipeline.campaigns import Campaigns

campaigns = Campaigns(plan)


rule fit_file:
    """One file of a campaign: its model, or the reason why it has none."""
    input:
        data=lambda w: campaigns.data(w.system, w.file),
    output:
        directory("results/{system}/files/{file,[\\w-]*-[0-9a-f]+}"),
    log:
        "logs/{system}/files/{file}.log",
    params:
        job=plan.job("fit_file"),
        task=lambda w: campaigns.fit_task(w.system, w.file),
    threads: lambda w: campaigns.load(w.system, w.file).threads
    resources:
        mem_mb=lambda w, attempt: campaigns.load(w.system, w.file).megabytes(attempt),
        runtime=lambda w, attempt: campaigns.load(w.system, w.file).minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --out {output:q} 2> {log:q}"


rule campaign:
    """A table and a figure of the coefficients across a campaign's files."""
    localrule: True
    input:
        fits=lambda w: campaigns.fits(w.system),
    output:
        multiext("results/{system}/campaign", ".csv", ".md", ".tex", ".png", ".pdf"),
    log:
        "logs/{system}/campaign.log",
    params:
        job=plan.job("campaign"),
        task=lambda w: campaigns.summary_task(w.system),
    threads: 1
    resources:
        mem_mb=lambda w, attempt: Load().megabytes(attempt),
        runtime=lambda w, attempt: Load().minutes(attempt),
    conda:
        ENVIRONMENT
    shell:
        "{params.job} {params.task:q} --out {output:q} 2> {log:q}"
