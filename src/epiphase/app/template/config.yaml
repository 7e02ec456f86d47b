# What to run, and where. `snakemake --config KEY=VALUE` overrides any of these.

# A study file, a folder of them, a pattern, or a list of these. Keep model files elsewhere,
# such as in config/models/.
studies: config/studies

# Each study gets a folder here, named after its file.
results: results

# Where Dask runs: local, or the address of a running scheduler. For Slurm, PBS, SGE or LSF,
# edit workflow/profiles/slurm/dask.yaml and run `snakemake --profile workflow/profiles/slurm`.
scheduler: local
