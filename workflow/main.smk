# The whole workflow. A project's Snakefile names its config file and includes this one.
from snakemake.utils import min_version

min_version("9.0")


include: "rules/common.smk"


report: "report/workflow.rst"


rule all:
    """Every study, from its file to its figures and report."""
    default_target: True
    localrule: True
    input:
        [f"{MARKERS}/{name}/figures" for name in STUDIES],


include: "rules/studies.smk"


onstart:
    project.lock()


onsuccess:
    print(project.agreement())
