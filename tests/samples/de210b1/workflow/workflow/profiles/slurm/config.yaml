# snakemake --profile workflow/profiles/slurm
default-resources:
  # Set these two, inside the quotes. Left empty, they are your cluster's defaults.
  slurm_account: ""
  slurm_partition: ""

executor: slurm
jobs: 100
cores: 800          # over all jobs; without it, a job's threads are capped at the login node's cores
local-cores: 1
retries: 2          # each with twice the memory and time of the last
latency-wait: 60

# A job costs seconds to schedule, so the stages from a library to a prediction share one.
groups:
  lagrangian: fit
  volatility: fit
  derive: fit
  predict: fit
