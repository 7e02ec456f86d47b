# Or pbs, sge or lsf.
scheduler: slurm

# Jobs are submitted and cancelled as the work requires, up to this many for each study.
max_jobs: 10

# A scheduler runs any code that it is sent, so each run makes its own keys. Turn this off only
# on a network that nobody else can reach.
tls: true

# One job. These are the arguments of dask_jobqueue.SLURMCluster.
job:
  # A worker process for each core.
  cores: 8
  memory: 16 GB
  # A job that runs out of time is replaced, and loses only the blocks that it was solving.
  walltime: "01:00:00"
  # queue: compute
  # account: my-project
  # The network on which the nodes reach this machine.
  # interface: ib0
  # Commands that a job needs before it starts Python.
  # job_script_prologue: ["module load python"]
