# The workflow. Change any key for one run: snakemake --cores 2 --config overrides="seed=3"
defaults:
  - discovery         # the settings of discovery, in discovery.yaml
  - _self_

systems: []           # names of files in system/; all of them if left empty
seed: 0
estimators: [pooled, ensemble_mean]   # what `estimator: auto` runs on a simulated system
allowed_variables: [] # environment variables that system and study files may read, as ${oc.env:NAME}

shards: null          # jobs that share an ensemble; one for each 2 GB if left empty
dask:
  scheduler: threads  # or local, slurm, or a running scheduler's address such as tcp://host:8786
  workers: 2          # how many `local` and `slurm` start
