# Run with `snakemake --cores all`. The rules are in workflow/, and ship with the package.
from epiphase.project import workflow_file


configfile: f"{workflow.basedir}/config/config.yaml"


include: workflow_file()


rule all:
    """Every study, from its file to its figures and report."""
    localrule: True
    input:
        RESULTS,
