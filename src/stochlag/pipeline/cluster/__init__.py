"""Where Dask's tasks run: on a job's threads, on a cluster of its own, or in Slurm's jobs."""
