"""The edge that Snakemake sees: the config, the plan of the jobs, and the jobs."""
