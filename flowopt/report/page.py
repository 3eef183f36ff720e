"""The parts of a page. Every plain string is escaped; only `Html` goes in as it is."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from flowopt.errors import InputError, brief
from flowopt.files import replacing

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 0 auto; padding: 2.5rem 1.25rem; max-width: 62rem; color: #1b1f24; background: #fff;
  font: 16px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif }
h1 { margin: 0 0 1rem; font-size: 1.7rem; line-height: 1.25 }
h2 { margin: 2.4rem 0 1rem; padding-bottom: .3rem; font-size: 1.2rem;
  border-bottom: 1px solid #d5dbe1 }
h3 { margin: 0 0 .5rem; font-size: 1rem }
h1, h3, dd, code { overflow-wrap: anywhere }
code { font: .88em/1.5 ui-monospace, Menlo, Consolas, monospace }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .25rem 1.5rem; margin: 1rem 0 0 }
dd { margin: 0; min-width: 0 }
dt, thead, figcaption, footer, small, .note { color: #56616d }
figcaption, footer, .note { font-size: .88rem }
footer { margin-top: 2.5rem }
small { display: block }
table { width: 100%; border-collapse: collapse; font-size: .93rem }
th, td { padding: .55rem 1.1rem .2rem 0; text-align: left; vertical-align: top;
  font-variant-numeric: tabular-nums }
thead, tbody { border-bottom: 1px solid #e9edf0 }
td small { max-width: 13rem }
.remark td { padding: 0 0 .55rem }
.remark small { max-width: none }
thead th { font-weight: 500; white-space: nowrap }
tbody th { font-weight: 600 }
.good { color: #00629b; font-weight: 600 }
.bad { color: #b34700; font-weight: 600 }
.scroll { overflow-x: auto }
.rule { margin: .9rem 0; padding: .9rem 1.2rem; background: #f6f8fa; border-radius: 6px }
.rule dl { font-size: .9rem }
.equation { margin: .45rem 0 }
.equation code { display: block; max-height: 9em; overflow-y: auto }
.glyphs { position: absolute; width: 0; height: 0 }
.math { max-width: 100%; font-size: 1.08rem; fill: currentColor }
.plot { display: block; width: 100%; stroke-linejoin: round }
.figures { display: grid; grid-template-columns: 1fr 1fr; gap: 1.8rem 2rem }
figure { margin: 0; min-width: 0 }
figure, .rule { break-inside: avoid }
@media (max-width: 46rem) {
  .figures { grid-template-columns: 1fr }
  thead, td:empty { display: none }
  table, tbody, tr, th, td { display: block; overflow-wrap: anywhere }
  td[data-label] { display: grid; grid-template-columns: 8.5rem 1fr; padding: .1rem 0 }
  td[data-label]::before { content: attr(data-label); color: #56616d }
}
@media (max-width: 30rem) {
  h1 { font-size: 1.4rem }
  dl { grid-template-columns: 1fr; gap: 0 }
  dd { margin-bottom: .45rem }
}
"""


class Html(str):
    """Text that is markup already."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, kind: str = "") -> Html:
    opening = f'{name} class="{kind}"' if kind else name
    return Html(f"<{opening}>{joined(children)}</{name}>")


def section(heading: str, *children: str) -> Html:
    return tag("section", tag("h2", heading), *children)


def facts(rows: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(joined([tag("dt", label), tag("dd", fact)]) for label, fact in rows))


def table(columns: Sequence[str], rows: Iterable[tuple[Sequence[str], str]]) -> Html:
    """Each row has cells, of which the first is its heading, and a remark to stand beneath them.

    A cell carries its column's name, for narrow windows, where a row becomes a list.
    """
    parts = [tag("thead", tag("tr", *(tag("th", column) for column in columns)))]
    for (heading, *cells), remark in rows:
        labelled = (
            Html(f'<td data-label="{escape(column)}">{tag("div", cell)}</td>')
            for column, cell in zip(columns[1:], cells, strict=True)
        )
        beneath = Html(f'<td></td><td colspan="{len(cells)}">{tag("small", remark)}</td>')
        first = tag("tr", tag("th", heading), *labelled)
        parts.append(tag("tbody", first, tag("tr", beneath, kind="remark")))
    return tag("div", tag("table", *parts), kind="scroll")


def document(title: str, *parts: str) -> str:
    body = "\n".join(joined([part]) for part in (tag("h1", title), *parts))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{tag('title', title)}\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def destination(path: object) -> Path:
    """Checked before the page is drawn, so that a mistyped folder costs no wait."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"the report needs a path such as 'report.html', not {brief(path)}")
    target = Path(os.path.expanduser(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"cannot write {str(target)!r}: it is not a file; give a file's name")
    if not os.path.isdir(target.parent):
        raise InputError(f"there is no folder {str(target.parent)!r}; create it, or choose another")
    return target


def save(page: str, target: Path) -> None:
    """A reader finds the old file or the whole new one, never a part."""
    with replacing(target, "wb") as file:
        file.write(page.encode("utf-8", "replace"))
