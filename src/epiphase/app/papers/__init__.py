"""The papers' numerical examples, solved again: `snakemake --cores all papers`."""

from pathlib import Path

#: Our own examples, for a paper that has none.
STUDIES = Path(__file__).parent / "studies"
#: Named after each paper's own numbers. The last is ours, since its paper has none.
FIGURES = (
    *(f"kuniya_muroya_{number}" for number in range(1, 6)),
    *(f"sun_shi_{number}" for number in range(1, 3)),
    *(f"cui_{number}" for number in range(1, 4)),
    "guo_li_shuai_growth",
)
