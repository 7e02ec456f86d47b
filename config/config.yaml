# What to run, and where. `snakemake --config KEY=VALUE` overrides any of these.

# A study file, a folder of them, a pattern, or a list of these.
studies: config/studies/*.yaml

# Each study gets a folder here, named after its file.
results: results

# Where Dask runs: local, the address of a running scheduler, or slurm, pbs, sge or lsf.
# See docs/clusters.md, and workflow/profiles/slurm for the settings of a batch system.
scheduler: local
