"""Print each lower bound in pyproject.toml as an exact version, for pip's --constraint."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

BOUNDED = re.compile(r"(?P<name>[\w.-]+)[^;]*?>=\s*(?P<version>[\w.]+)[^;]*(?P<marker>;.*)?")


def pins(pyproject: Path) -> Iterator[str]:
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for bound in filter(None, map(BOUNDED.fullmatch, requirements)):
            yield f"{bound['name']}=={bound['version']}{bound['marker'] or ''}"


if __name__ == "__main__":
    print(*pins(Path(__file__).parents[1] / "pyproject.toml"), sep="\n")
