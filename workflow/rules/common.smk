import re

from epiphase.app.workflow import Project, is_news

project = Project.load(config, workflow.configfiles)

MARKERS = project.markers.as_posix()
STUDIES = list(project.studies)
RESULTS = [f"{MARKERS}/{name}/figures" for name in STUDIES]


wildcard_constraints:
    study="|".join(map(re.escape, STUDIES)),


def job(wildcards):
    return project.job(wildcards.study)


def workers(wildcards):
    # With a cluster executor there may be no number of cores, and --set-threads then gives it.
    return project.workers(wildcards.study, workflow.cores or 1)


def worker_memory(wildcards, threads):
    return 4000 * threads


def captions(wildcards):
    return project.captions(wildcards.study)
