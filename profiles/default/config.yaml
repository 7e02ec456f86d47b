# Snakemake reads this profile by itself. It lets the same command finish an interrupted run.

# Snakemake's own lock outlives a killed run. epiphase has one that ends with its process.
nolock: true
rerun-incomplete: true
# epiphase decides by content what is stale, so a change of paths or scheduler reruns nothing.
rerun-triggers: [mtime]
# One study's trouble does not hold up the others.
keep-going: true
# The stages report their own progress. Remove this line to see each job.
quiet: [rules, host]
# The default chooses each next job with a linear programme, in a process of its own.
scheduler: greedy
# Otherwise each `run:` would start a second Snakemake, which reads every study again.
force-use-threads: true
