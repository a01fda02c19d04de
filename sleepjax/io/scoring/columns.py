"""Which row of a table is its header, and what each column holds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sleepjax.core.errors import InputError, choose, require
from sleepjax.core.stages import UNSCORED
from sleepjax.io.scoring import codes, words
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import NoStagesError
from sleepjax.io.text import Row, fold

_OF = "(?:epoch|stage|bout|run|segment|episode|period|state|event|block|interval|phase)"
_UNIT = "|".join(unit for unit in words.UNITS_S if unit not in ("h", "hr"))
_ROLES = {
    "duration": rf"({_OF} ?|sleep stage )?({words.LENGTH})( (of |der |de |du )?({_OF}|"
    rf"{words.STAGE}|{words.EPOCH}))?|(time|{_UNIT}) (in|spent|spent in)( {_OF})?|czas trwania",
    "end": rf"({_OF} ?|time |t ?)?({words.END}) ?(time|at|timestamp)?|to|(heure|hora) de fin",
    "onset": rf"(recording |{_OF} )?onset ?(time)?|elapsed( time)?|time (from|since) start",
    "time": rf"({_OF} ?|clock |date ?|unix ?|utc |local )?({words.START}|{words.TIME}) ?"
    r"(time|stamp|timestamp)?( utc)?|t|clock|seconds|heure de debut|hora de inicio",
    "date": r"(start )?date|datum|fecha|дата",
    "epoch": rf"(start|first|from)? ?({words.EPOCH}) ?(no|nr|num|number|index|idx|id)?",
    "last epoch": r"(end|stop|last|to) ?epoch",
    "amount": rf"{_UNIT}|"
    rf"(n|num|no|nr|number|{_OF})( of)? ?(epochs|pages)|(epoch |page )?count",
    "night": r"(subject|participant|patient|night|record(ing)?|session|file) ?(id|name)?",
    "event": r"(event|annotation)s? ?(name|type|label|text)?|trial ?type|description|labels?|class|"
    r"name|type|text|value|code|evenement|ereignis|evento",
    "stage": r"(\w+ )*(sleep)?(stages|staging|hypno(gramm?e?)?|scores?|scoring|scorer|state|"
    rf"{words.STAGE})\d*( \w+)*|sleep|sommeil",
}
_NOT_STAGE = re.compile(r"\b(p|prob\w*|conf\w*|quality)\b")
_MODEL = re.compile(r"\b(ai|auto\w*|pred\w*|model\w*|machine|algo\w*|yasa|usleep)\b")
_HUMAN = re.compile(r"\b(hum|human|manual|expert|user|consensus)\b")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]$)|%|//|\*[^\W\d][^*]{5,}$|(?i:totals?|summary):?$")
"""Comments and totals, but not a spreadsheet's errors, such as ``#REF!``."""
_HEADER_WITHIN = 1000
_AMOUNT = re.compile(r"([0-9.,]+) ?([^\W\d]+)")


@lru_cache(maxsize=4096)
def role(heading: str) -> str:
    """What a column with this heading holds, or ``""``."""
    if codes.named_stage(heading) is not None:
        return ""
    return _role(heading[:80]) or _role(apart(heading[:80]))


def apart(heading: str) -> str:
    """``heading`` with spaces between words that only a capital divides."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)


def _role(heading: str) -> str:
    parts = fold(re.sub(r"[\[(（].*", "", heading)).split()
    timed = any(word in words.UNITS_S for word in fold(heading).split())
    if len(parts) > 1 and (parts[-1] in words.UNITS_S or _counts_epochs(parts)):
        parts = parts[: -2 if parts[-2] in ("in", "en") else -1]
    text = re.sub(r"\b\d+ ?(s|sec|second)\b ?", "", " ".join(parts)).strip()
    if text.count(" ") > 3 or _NOT_STAGE.search(text):
        return ""
    if timed and text in ("bout", "run", "segment", "episode", "total", "span"):
        return "amount"
    return next((name for name, pattern in _ROLES.items() if re.fullmatch(pattern, text)), "")


def _counts_epochs(parts: list[str]) -> bool:
    """Whether a heading's last word is its unit, as in ``duration_epochs``."""
    return parts[-1] in ("epochs", "pages") and bool(re.search(words.LENGTH, " ".join(parts)))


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
    return _without_units(Table(name, header, body))


def _without_units(table: Table) -> Table:
    """Move a unit that every cell of a column repeats, as in ``3.5 min``, to its heading."""
    for i in table.having("onset", "time", "end", "duration", "amount"):
        amounts = [_AMOUNT.fullmatch(value[:40]) for value in table.values(i)]
        units = {fold(amount[2]) if amount else "" for amount in amounts}
        if len(units) == 1 and (unit := units.pop()) in words.UNITS_S:
            texts = [f"{table.header.cells[i]} ({unit})", *(x[1] for x in amounts if x)]
            header, *rows = (
                Row(row.line, [*row.cells[:i], text, *row.cells[i + 1 :]])
                for row, text in zip([table.header, *table.rows], texts, strict=True)
            )
            table = Table(table.name, header, rows)
    return table


def stage_column(
    table: Table, legend: Legend, declared: Mapping[str, Legend], column: str | None
) -> int:
    """The column that holds a person's scoring, or the one that the user named."""
    headings = [fold(cell) for cell in table.header.cells]
    if column is not None:
        headings = headings or [str(i + 1) for i in range(table.width)]
        return choose(
            f"column of {table.name}", fold(column), {h: i for i, h in enumerate(headings)}
        )

    def decoded(i: int) -> list[int | None]:
        """The column's stages, without the user's integer codes, which would fit any numbers."""
        own = declared.get(fold(table.header.cell(i)), {})
        values = table.values(i)
        stages = codes.stages_of(set(values), {**worded, **own})
        return [stages.get(value) for value in values]

    def n_named(i: int) -> int:
        return sum(stage not in (None, UNSCORED) for stage in decoded(i))

    worded = {label: stage for label, stage in legend.items() if not codes.is_number(label)}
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
    return max(reversed(_of_codes(table, unknown, legend) or unknown), key=n_named)


def _of_codes(table: Table, columns: list[int], legend: Legend) -> list[int]:
    """The column, among some without a known heading, that holds the user's integer codes."""
    found = {i: [codes.key(value) for value in table.values(i)] for i in columns}
    if any(codes.named_stage(value) is not None for i in found for value in set(found[i])):
        return []
    fitting = [
        i
        for i, keys in found.items()
        if sum(key in legend for key in keys) > 0.8 * len(keys)
        and (len(set(keys)) < len(keys) or i == columns[-1])
    ]
    # Beside stages, a column of 0 and 1 marks artefacts.
    fitting = [i for i in fitting if not set(found[i]) <= {"0", "1", ""}] or fitting
    require(
        all(found[i] == found[fitting[0]] for i in fitting),
        f"{table.name} has codes in several columns ({', '.join(str(i + 1) for i in fitting)}). "
        "Keep one, or choose with `sleepjax hypnogram --column` or read_scoring(column=...).",
    )
    return fitting


def _is_data(row: Row) -> bool:
    return any(codes.named_stage(cell) is not None for cell in row.cells) or all(
        map(codes.is_number, row.cells)
    )
