"""Which row of a table is its header, and what each column holds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sleepjax.core.errors import InputError, choose, require
from sleepjax.core.stages import UNSCORED
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import NoStagesError
from sleepjax.io.text import Row, fold

UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_ROLES = {
    "duration": r"(epoch |stage )?(duration|dur|length|duree|dauer|duracion|durata)",
    "end": r"(epoch |stage )?(end|stop|finish|ende|endzeit|fin|fine) ?(time)?|heure de fin",
    "onset": r"(recording |epoch |stage )?onset ?(time)?|elapsed( time)?|time (from|since) start",
    "time": r"(epoch |stage |clock |date ?)?(start|begin|time) ?(time|stamp)?|t|clock|seconds|"
    r"(heure de )?debut|heure|temps|(start|uhr|anfangs)?zeit|beginn|(hora de )?inicio|hora|inizio",
    "date": r"(start )?date|datum|fecha",
    "epoch": r"(start|first|from)? ?(epoch|epoche|epoque|epoca|page)s? ?"
    r"(no|nr|num|number|index|idx|id)?",
    "last epoch": r"(end|stop|last|to) ?epoch",
    "night": r"(subject|participant|patient|night|record(ing)?|session|file) ?(id|name)?",
    "event": r"(event|annotation)s? ?(name|type|label|text)?|trial ?type|description|labels?|class|"
    r"name|type|text|value|code|evenement|ereignis|evento",
    "stage": r"(\w+ )*(sleep)?(stages?|staging|hypno(gramm?e?)?|scores?|scoring|scorer|state|stade|"
    r"(schlaf)?stadium|fase)\d*( \w+)*|sleep|sommeil",
}
_NOT_STAGE = re.compile(r"\b(p|prob\w*|conf\w*|quality)\b")
_MODEL = re.compile(r"\b(ai|auto\w*|pred\w*|model\w*|machine|algo\w*|yasa|usleep)\b")
_HUMAN = re.compile(r"\b(hum|human|manual|expert|user|consensus)\b")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]$)|%|//|(?i:totals?|summary):?$")
"""Comments and totals, but not a spreadsheet's errors, such as ``#REF!``."""
_HEADER_WITHIN = 1000


@lru_cache(maxsize=4096)
def role(heading: str) -> str:
    """What a column with this heading holds, or ``""``."""
    words = fold(re.sub(r"[\[(].*", "", heading[:80])).split()
    if len(words) > 1 and words[-1] in UNITS_S:
        words = words[: -2 if words[-2] == "in" else -1]
    text = " ".join(words)
    if len(words) > 4 or codes.named_stage(heading) is not None or _NOT_STAGE.search(text):
        return ""
    return next((name for name, pattern in _ROLES.items() if re.fullmatch(pattern, text)), "")


@dataclass(frozen=True)
class Table:
    """Rows of data under their headings; ``header`` is empty if there are none."""

    name: str
    header: Row
    rows: Sequence[Row]

    def having(self, *roles: str) -> list[int]:
        """The columns with any of ``roles``, in that order."""
        return [i for r in roles for i, cell in enumerate(self.header.cells) if role(cell) == r]

    def values(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    @property
    def width(self) -> int:
        return max((len(row.cells) for row in self.rows), default=0)


def find_header(rows: Sequence[Row], name: str, column: str | None) -> Table:
    """Split at the row that has most known headings, dropping titles and comments."""
    wanted = fold(column) if column else None

    def score(row: Row) -> int:
        # A comment may be the header (MNE, NumPy), but only of several columns.
        if row.cells[0].startswith("#") and len(row.cells) == 1:
            return 0
        if any(codes.is_number(cell) or codes.named_stage(cell) is not None for cell in row.cells):
            return 0
        return sum(bool(role(cell)) or fold(cell) == wanted for cell in row.cells)

    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    scores = [score(row) for row in rows[:_HEADER_WITHIN]]
    # One known word makes a header only if the row is shaped as the data is.
    shaped = [(len(row.cells) == 1) == (width == 1) for row in rows[:_HEADER_WITHIN]]
    scores = [s if s > 1 or fits else 0 for s, fits in zip(scores, shaped, strict=True)]
    data = [i for i, row in enumerate(rows[:_HEADER_WITHIN]) if _is_data(row)]
    scores = [s if s > 1 or not data or i < data[0] else 0 for i, s in enumerate(scores)]
    best = max(scores, default=0)
    at = scores.index(best) if best else -1
    header = rows[at] if best else Row(0, [])
    body = [r for r in rows[at + 1 :] if r.cells != header.cells and not _COMMENT.match(r.cells[0])]
    numbered = all(row.cells[0] == str(i) for i, row in enumerate(body, 1))
    if best and numbered and {len(row.cells) for row in body} == {len(header.cells) + 1}:
        header = Row(header.line, ["", *header.cells])  # R gives its row names no heading.
    return Table(name, header, body)


def stage_column(
    table: Table, legend: Legend, declared: Mapping[str, Legend], column: str | None
) -> int:
    """The column that holds a person's scoring, or the one that the user named."""
    headings = [fold(cell) for cell in table.header.cells]
    if column is not None:
        require(headings, f"{table.name} has no header, so it has no column {column!r}.")
        return choose(
            f"column of {table.name}", fold(column), {h: i for i, h in enumerate(headings)}
        )

    def decoded(i: int) -> list[int | None]:
        """The column's stages, without the user's integer codes, which would fit any numbers."""
        own = declared.get(fold(table.header.cell(i)), {})
        values = table.values(i)
        stages = codes.stages_of(set(values), {**words, **own})
        return [stages.get(value) for value in values]

    def n_named(i: int) -> int:
        return sum(stage not in (None, UNSCORED) for stage in decoded(i))

    words = {label: stage for label, stage in legend.items() if not codes.is_number(label)}
    models = [i for i, heading in enumerate(headings) if _MODEL.search(heading)]
    events = table.having("event")
    stages = [i for i in table.having("stage") if i not in models and any(table.values(i))]
    unknown = [i for i in range(table.width) if not role(table.header.cell(i)) and i not in models]
    most = max(map(n_named, stages), default=0)
    found = (
        [i for i in events if n_named(i) > most / 4]
        or [i for i in stages if n_named(i)]
        or stages
        or [i for i in unknown if n_named(i) > len(table.rows) / 4]
    )
    found = [i for i in found if _HUMAN.search(fold(table.header.cell(i)))] or found
    if len({tuple(decoded(i) if n_named(i) else table.values(i)) for i in found}) > 1:
        listed = ", ".join(table.header.cell(i) or f"column {i + 1}" for i in found)
        raise InputError(
            f"{table.name} has stages in several columns ({listed}). Keep one, or choose with "
            "`sleepjax hypnogram --column` or read_scoring(column=...)."
        )
    if found:
        return found[0]
    if predicted := [
        table.header.cell(i) for i in models if i in table.having("stage") or n_named(i)
    ]:
        raise NoStagesError(
            f"{table.name} has no human scoring: {predicted[0]!r} is a model's output. Give the "
            f"file that a person scored, or read it with read_scoring(column={predicted[0]!r})."
        )
    numeric = [
        i for i in events if sum(map(codes.is_number, table.values(i))) > len(table.rows) / 2
    ]
    if events:
        return (numeric or events)[0]
    if not unknown or (table.width > 3 and not any(map(n_named, unknown))):
        raise NoStagesError(
            f"{table.name} has no column of sleep stages. Give the scoring file, or name the "
            "column 'stage'."
        )
    return max(reversed(unknown), key=n_named)


def _is_data(row: Row) -> bool:
    return any(codes.named_stage(cell) is not None for cell in row.cells) or all(
        map(codes.is_number, row.cells)
    )
