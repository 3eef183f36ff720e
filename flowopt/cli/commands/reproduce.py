"""`flowopt reproduce`: the experiments of the papers, recomputed."""

from pathlib import Path
from typing import Annotated

from flowopt import reproduce as papers
from flowopt.cli import options as opt
from flowopt.cli.output import emit, finish
from flowopt.tables import text_table

_NAMES = f"{', '.join(papers.SOURCES)} or all. Without it, a list of them."


def reproduce(
    name: Annotated[str | None, opt.Argument("[NAME]", _NAMES)] = None,
    out: Annotated[
        Path, opt.option("FOLDER", "Holds a folder for each source. Default: reproduced.")
    ] = Path("reproduced"),
    quick: Annotated[bool, opt.switch("Smaller grids and fewer starts.")] = False,
    as_json: opt.Json = False,
) -> None:
    """Recompute a paper's experiments, and judge its claims.

    It writes the figures, and a table of claim, measurement and verdict.
    A claim that does not hold is a result, so the exit status is 0.
    """
    if name is None:
        sources = [{"name": key, "source": source} for key, source in papers.SOURCES.items()]
        rows = [*papers.SOURCES.items(), ("all", "Each of these in turn")]
        finish(as_json, {"sources": sources}, text_table("flowopt reproduce NAME", rows))
    studies = []
    for source in papers.selected(name):
        studies.append(papers.reproduce(source, out, quick))
        if not as_json:  # at once, since the next may take a while
            emit(f"{studies[-1]}\n")
    verdicts = [claim.holds for study in studies for claim in study.claims]
    summary = f"{sum(verdicts)} of {len(verdicts)} claims hold at these settings"
    finish(as_json, {"sources": [study.data() for study in studies]}, summary)
