# Snakemake applies this to every run. It looks for it beside the Snakefile, and nowhere else.
rerun-incomplete: true  # what a killed run left is made again
nolock: true            # Snakemake's lock outlives a killed run; the Snakefile takes one that does not
show-failed-logs: true  # a failed job's reason reaches the terminal
scheduler: greedy       # the default starts a solver each time that a job ends
