"""A benchmark's results, which arrive one by one and make a table."""

from collections.abc import Generator, Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeVar

from sleepjax.core.tables import dataframe, html_table

if TYPE_CHECKING:
    import pandas as pd

_T = TypeVar("_T")


class Results(Iterator[_T]):
    """An iterator that works out each result when it is asked for, and remembers it.

    A loop gets each result as soon as it is ready, and gets it once. ``len``, indexing,
    :meth:`to_dataframe` and display in a notebook wait for them all, and work after a loop too.

    Parameters
    ----------
    results : generator of dataclasses
        The work that is still to do.
    caption : str
        What the table in a notebook says of its figures.
    """

    def __init__(self, results: Generator[_T, None, None], caption: str) -> None:
        self._waiting, self._caption = results, caption
        self._done: list[_T] = []
        self._given = 0
        self._error: BaseException | None = None

    def to_dataframe(self) -> "pd.DataFrame":
        """Finish the benchmark, and give its results as a table. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each result, and a column for each of its attributes.
        """
        return dataframe(self._rows())

    def close(self) -> None:
        """Give up the results that are still to come, and end any compiler's process."""
        self._waiting.close()

    def __next__(self) -> _T:
        if self._given == len(self._done) and not self._advance():
            raise StopIteration
        self._given += 1
        return self._done[self._given - 1]

    def __len__(self) -> int:
        return len(self._all())

    def __getitem__(self, index: int) -> _T:
        return self._all()[index]

    def __repr__(self) -> str:
        return f"<Results: {self._caption}. Loop over them, or call to_dataframe().>"

    def _repr_html_(self) -> str:
        rows = self._rows()
        known = {key for row in rows for key, value in row.items() if value not in (None, "", ())}
        rows = [{key: row[key] for key in row if key in known - {"dearest"}} for row in rows]
        return html_table(rows, self._caption)

    def _advance(self) -> bool:
        if self._error:  # Or a table would pass off the results before it as all of them.
            raise self._error
        try:
            self._done.append(next(self._waiting))
        except StopIteration:
            return False
        except BaseException as error:
            self._error = error
            raise
        return True

    def _all(self) -> list[Any]:
        while self._advance():
            pass
        return self._done

    def _rows(self) -> list[dict[str, Any]]:
        return [asdict(result) for result in self._all()]
