# snakemake --profile workflow/profiles/slurm
#
# Dask submits the jobs, and Snakemake submits none: run this on a login node or in a small
# allocation, and do not add an `executor`. The jobs' settings are in dask.yaml.
configfile: dask.yaml

# Cores on this machine, for planning, summarising and drawing. It is also the most studies that
# are solved at once, each with up to `max_jobs` jobs.
cores: 2
