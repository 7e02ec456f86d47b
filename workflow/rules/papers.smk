import sys

from epiphase.app.papers import FIGURES
from epiphase.base.solver_settings import SOLVER_VERSION

PAPERS = (project.results / "papers").as_posix()


rule papers:
    """Redraw the papers' numerical figures, and set each printed value beside ours."""
    output:
        table=f"{PAPERS}/printed_values.md",
        csv=f"{PAPERS}/printed_values.csv",
        figures=[f"{PAPERS}/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")],
    log:
        f"{MARKERS}/papers.log",
    benchmark:
        f"{MARKERS}/papers.tsv"
    threads: 1
    resources:
        mem_mb=1500,
    params:
        python=sys.executable,
        solver_version=SOLVER_VERSION,
    shell:
        "{params.python:q} -m epiphase.app.papers {output.table:q} {log:q}"
