"""Refresh the tables in ``docs/results.md`` and each experiment's ``results.md``.

A table follows a line such as ``<!-- table: msms-features-methods -->``, which names a file in
``experiments/results/``.
"""

import re
from pathlib import Path

from experiments.common.tables import Table

_ROOT = Path(__file__).parent.parent
PAGES = sorted([*_ROOT.glob("docs/*.md"), *_ROOT.glob("experiments/*/results.md")])
_TABLE = re.compile(r"^<!-- table: (\S+) -->\n(?:\|.*\n)*", re.MULTILINE)


def render(page: Path) -> str:
    """The text of ``page`` with its tables as they were last measured."""

    def fresh(found: re.Match[str]) -> str:
        return f"<!-- table: {found[1]} -->\n{Table.load(found[1]).markdown()}\n"

    return _TABLE.sub(fresh, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in PAGES:
        if (text := render(path)) != path.read_text(encoding="utf-8"):
            path.write_text(text, encoding="utf-8")
