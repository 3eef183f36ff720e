"""Lets pages and docstrings be written for a reader of plain text, with no markup for Sphinx."""

import re
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

CODE_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]*`|\[(?P<text>[^\]]*)\]\((?P<path>\.\./[^)#]*)[^)]*\)", re.M | re.S
)
# In reStructuredText, |x| would be a substitution, x_ a link and * emphasis. Napoleon itself
# escapes the stars of an argument such as **options, which begins its line.
CODE_OR_SIGN = re.compile(r"`[^`]*`|^\*+(?=\w)|(?P<sign>[|*]|(?<=\w)_(?!\w))")
BEFORE_NAPOLEON, AFTER_NAPOLEON = 400, 600  # listeners are called in order, and it has 500


def link_outside(app: Sphinx, page: str, source: list[str]) -> None:
    """A file beyond docs/ is offered as a download. A folder cannot be, so it is only named."""
    folder = Path(app.env.doc2path(page)).parent

    def relinked(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        target = (folder / found["path"]).resolve()
        if target.is_relative_to(app.srcdir) or not target.exists():
            return found[0]
        return found["text"] if target.is_dir() else f"[{found['text']}](path:{found['path']})"

    source[0] = CODE_OR_LINK.sub(relinked, source[0])


def escape_signs(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            lines[number] = CODE_OR_SIGN.sub(lambda m: "\\" + m[0] if m["sign"] else m[0], line)


def set_dashes(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Napoleon puts two hyphens after each argument, for the smart quotes that are turned off."""
    lines[:] = [line.replace(" -- ", " – ") for line in lines]


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
    app.connect("source-read", link_outside)
    app.connect("autodoc-process-docstring", escape_signs, priority=BEFORE_NAPOLEON)
    app.connect("autodoc-process-docstring", set_dashes, priority=AFTER_NAPOLEON)
