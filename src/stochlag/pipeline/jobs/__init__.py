"""What runs inside a job. The modules outside this folder plan the jobs, before any of them starts."""
