# The whole workflow. A project's Snakefile names its config file, includes this one, and
# asks for RESULTS: Snakemake takes no default target from an included file.
from snakemake.utils import min_version

min_version("9.0")


include: "rules/common.smk"


report: "report/workflow.rst"


include: "rules/studies.smk"
include: "rules/papers.smk"


onstart:
    project.lock()
    logger.addFilter(is_news)


onsuccess:
    print(project.agreement())
