"""Tables for notebooks: pandas frames, which need pandas, and HTML, which does not."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from sleepjax.core.errors import import_extra

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[str, Any]


def dataframe(
    rows_or_columns: Iterable[Row] | Mapping[str, Any], index: str | Sequence[str] | None = None
) -> "pd.DataFrame":
    """Make a pandas frame, or say which extra installs pandas.

    Parameters
    ----------
    rows_or_columns : iterable of mappings, or mapping of str to array
        The cells of each row by column name, or the columns, all of one length.
    index : str or sequence of str, optional
        The column or columns that label the rows. By default the rows are numbered.

    Returns
    -------
    pandas.DataFrame
        The columns in the order of their first mention. A cell that a row lacks is NaN.
    """
    pandas = import_extra("pandas", "analysis", "to_dataframe()")
    if isinstance(rows_or_columns, Mapping):
        frame = pandas.DataFrame(dict(rows_or_columns))
    else:
        frame = pandas.DataFrame([dict(row) for row in rows_or_columns])
    if index is None:
        return frame
    keys = [index] if isinstance(index, str) else list(index)
    if frame.columns.empty:
        frame = pandas.DataFrame(columns=keys)
    return frame.set_index(keys)


def html_table(rows: Iterable[Row] | Row, caption: str = "") -> str:
    """Make an HTML table for a ``_repr_html_``, in which all text is escaped.

    Parameters
    ----------
    rows : iterable of mappings, or mapping
        The cells of each row by column name. One mapping gives a row for each key and its value.
        Fractions get three decimals, and None and NaN a dash.
    caption : str
        A line above the table.

    Returns
    -------
    str
        One ``<table>`` element, which takes the notebook's style.
    """
    if isinstance(rows, Mapping):
        head = ""
        body = [f"<th>{_cell(name)}</th><td>{_cell(value)}</td>" for name, value in rows.items()]
    else:
        each = list(rows)
        names = list(dict.fromkeys(name for row in each for name in row))
        head = f"<thead><tr>{''.join(f'<th>{_cell(name)}</th>' for name in names)}</tr></thead>"
        body = ["".join(f"<td>{_cell(row.get(name))}</td>" for name in names) for row in each]
    style = "caption-side: top; text-align: left"
    title = f'<caption style="{style}">{_cell(caption)}</caption>' if caption else ""
    return f"<table>{title}{head}<tbody>{''.join(f'<tr>{r}</tr>' for r in body)}</tbody></table>"


def _cell(value: object) -> str:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return f"{int(value):,}"
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isnan(number):
            return "–"
        size = abs(number)
        return format(number, ".3g" if 0 < size < 0.01 else ",.0f" if size >= 1000 else ".3f")
    return "–" if value is None else html.escape(str(value))
