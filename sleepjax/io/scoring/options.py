"""What the user says about a scoring file."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sleepjax.core.errors import require
from sleepjax.io.scoring import words
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.text import check_encoding, fold

Times: TypeAlias = Literal["onsets", "ends"] | None

MAX_EPOCH_S = 300


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``read_scoring``, checked. None leaves a matter to the file."""

    legend: Legend
    column: str | None = None
    epoch_s: float | None = None
    times: Times = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        require(
            self.epoch_s is None or 0 < self.epoch_s <= MAX_EPOCH_S,
            f"--epoch-length is {self.epoch_s}. Give seconds, above 0 and up to {MAX_EPOCH_S}.",
        )
        require(
            self.times in (None, "onsets", "ends"),
            f"--times is {self.times!r}. Give 'onsets' or 'ends'.",
        )
        check_encoding(self.encoding)

    @property
    def expected_words(self) -> set[str]:
        """The words by which a file's code page is told: ours, and those that the user named."""
        named = " ".join([*self.legend, fold(self.column or "")])
        return words.FOREIGN | set(re.findall(r"[^\W\d]+", named))
