# Run with `snakemake --cores all`. The rules are in workflow/, and ship with the package.
from epiphase.project import workflow_file


configfile: f"{workflow.basedir}/config/config.yaml"


include: workflow_file()
