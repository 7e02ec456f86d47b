# The stages of one study. Their outputs are only markers: see epiphase/app/workflow.py.
#
# The two quick stages run within Snakemake, since a new process would cost more than their work.
#
# `snakemake --lint` asks for a conda environment for the others. There is none, because the
# Snakefile itself imports epiphase, and a job must run the very version that judged it stale.


rule plan:
    """Lay out the cube, with every point pending, or find the one that was begun."""
    output:
        touch(f"{MARKERS}/{{study}}/planned"),
    log:
        f"{MARKERS}/{{study}}/plan.log",
    benchmark:
        f"{MARKERS}/{{study}}/plan.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1500,
    run:
        project.plan(wildcards.study, log[0])


rule solve:
    """Solve the missing blocks on Dask. Each task writes its own part of the cube."""
    input:
        rules.plan.output,
    output:
        touch(f"{MARKERS}/{{study}}/solved"),
    log:
        f"{MARKERS}/{{study}}/solve.log",
    benchmark:
        f"{MARKERS}/{{study}}/solve.tsv"
    threads: workers
    resources:
        mem_mb=worker_memory,
    params:
        job=job,
    shell:
        "{params.job:q} solve {log:q} --cores {threads} --memory-mb {resources.mem_mb}"


rule summarise:
    """Write summary.json and points.csv, and replace any earlier results."""
    input:
        rules.solve.output,
    output:
        touch(f"{MARKERS}/{{study}}/summarised"),
    log:
        f"{MARKERS}/{{study}}/summarise.log",
    benchmark:
        f"{MARKERS}/{{study}}/summarise.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1500,
    run:
        project.summarise(wildcards.study, log[0])


rule draw:
    """Draw the figures and write report.html."""
    input:
        rules.summarise.output,
    output:
        report(
            directory(f"{MARKERS}/{{study}}/figures"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="{study}",
            labels={"figure": "{figure}"},
        ),
    log:
        f"{MARKERS}/{{study}}/draw.log",
    benchmark:
        f"{MARKERS}/{{study}}/draw.tsv"
    threads: 1
    resources:
        mem_mb=1500,
    params:
        job=job,
        captions=captions,
    shell:
        "{params.job:q} draw {log:q} --copies {output:q}"
