"""Rebuild ``docs/results.md`` from each experiment's ``results.md`` and the measured tables."""

from pathlib import Path

import jinja2

from experiments.common.tables import Table

_HERE = Path(__file__).parent
PAGE = _HERE.parent / "docs" / "results.md"


def render() -> str:
    """The text of the results page."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("results.md")
    return page.render(table=lambda name: Table.load(name).markdown()).rstrip() + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
