"""What the titles, comments and headings around a scoring state about it."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import codes, words
from sleepjax.io.scoring.clock import known_start, read_clock
from sleepjax.io.scoring.columns import apart
from sleepjax.io.scoring.options import MAX_EPOCH_S
from sleepjax.io.text import Row, unaccented

MAX_NOTES = 200

_SPELLED = {"half": 0.5, "two": 2, "four": 4, "five": 5, "ten": 10, "fifteen": 15, "twenty": 20}
_SPELLED |= {"thirty": 30, "one": 1, "sixty": 60, "half a": 0.5, "zwanzig": 20, "vingt": 20}
_WORD_END = "(?![a-zа-я])"
_UNITS = "|".join(sorted(words.UNITS_S, key=len, reverse=True))
_UNIT = f"(?P<unit>{_UNITS}){_WORD_END}"
_NUMBER = r"(?<![\d.,])(?P<n>\d{1,9}(?:[.,]\d{1,20})?)(?![.,]?\d)"
_AMOUNT = rf"{_NUMBER} ?{_UNIT}"
_EPOCH = f"(?<![a-zа-я])(?:{words.EPOCH})"
_SIZE = f"(?:{words.LENGTH}|size|width|time)"
_STEP = "(?:windows?|intervals?|steps?|resolution|segments?|bins?|frames?|blocks?|rate|period|dt)"
_SCORING = rf"(?:scor\w+|stag\w+|hypno\w*|labels?|codes?|{words.STAGE})"
_LINK = (
    f"(?: ?(?:{_SIZE}|of|is|are|was|were|lasts?|lasting|has|have|each|a|an|the|in|used|set|to|"
    "scored|de|d|l|la|des|der|von|zu|di|da|dell|van|po|по)(?![a-zа-я])){0,5} ?"
)
_KEY = rf"(?:{_EPOCH} ?{_SIZE}|{_SIZE}{_LINK}{_EPOCH}|^time ?base)"
_STEP_KEY = rf"^(?:(?:{_SCORING}|time|temporal|sampling|sample) ?)?{_STEP}"
_STATEMENTS = [
    [re.compile(pattern) for pattern in patterns]
    for patterns in (
        (  # Of the lines themselves.
            rf"{_AMOUNT} (?:per|for each|each) (?:line|row|value|entry|sample|{_SCORING})",
            rf"(?:each|every|one) (?:line|row|value|entry) (?:[a-z]+ ){{0,2}}{_AMOUNT}",
            rf"(?:lines?|rows?|values?|{_SCORING}) (?:per|every|each|for each|for every) "
            rf"(?:{_NUMBER} ?)?{_UNIT}",
        ),
        (  # Of epochs.
            rf"{_AMOUNT}(?: ?(?:long|scoring|sleep|per|pro|par|por|each)){{0,2}} ?{_EPOCH}",
            rf"(?:{_EPOCH}|{_KEY}){_LINK}{_AMOUNT}",
            rf"{_KEY}{_LINK}(?:{_UNIT} ?)?{_LINK}{_NUMBER}(?! ?(?:{_UNITS}){_WORD_END})"
            "(?! ?(?:samples|points|hz))",
            rf"(?:^|{_SCORING} ){_EPOCH} (?:in )?{_UNIT} ?{_NUMBER}",
            r"^(?:epoch|epoche|epoque|epoca|page|эпоха) (?P<n>[1-6][05]|[245])(?:[.,]0+)?$",
            rf"{_UNIT} ?per ?{_EPOCH} {_NUMBER}",
        ),
        (  # Of something that is epochs in all likelihood.
            rf"(?:^|{_SCORING}{_LINK}(?:at |with |using )?){_AMOUNT} ?(?:{_STEP}|{_SCORING}$)",
            rf"(?:{_STEP_KEY}{_LINK}|^(?:sleep ?)?{_SCORING} ?(?![1-4] )){_AMOUNT}$",
            rf"{_STEP_KEY}{_LINK}{_UNIT} {_NUMBER}$",
            rf"(?:^| )(?:every|per|alle|toutes les|cada|ogni|каждые) {_AMOUNT}$",
        ),
    )
]
_RATE = re.compile(
    rf"(?:(?:sampl\w+|{_SCORING}) ?(?:rate|freq\w*|at)|^(?:fs|sf|sfreq|rate|{_SCORING}))"
    rf"(?: hz)? ?{_NUMBER}(?: ?hz|$)"
)
_OTHER_MATTER = re.compile(r"\b(latency|filter\w*|\w*pass|fft|spectr\w*|arousals?|apn\w+)\b")
_ONE_EPOCH = re.compile(r"\b(first|last|start|end|offset|off|on|mini) ?$")
_COUNT = re.compile(
    rf"^(?:(?:total|number|num|no|nb|n|of) ?)*(?:epochs|pages|epoch (?:count|nb)) {_NUMBER}$"
)
_TOTAL = re.compile(rf"^(?:total |recording |record )*(?:duration|length) {_AMOUNT}$")
_SUMMARY = re.compile(r"\b(latency|total sleep|tst|tib|waso|sol|spt|lights?|filter\w*)\b")
_NAMES_A_NUMBER = re.compile(
    r"(subj\w*|sub|patient|participant|id|no|nr|age|night|study|session|visit|day|week|run|room|"
    r"bed|record\w*|scorer|rater|version|v|channels?|ahi|bmi|weight|epochs|pages|group|site) ?$"
)
_START = re.compile(
    rf"\W*(?:(?:recording|scoring|study) ?)?(?:{words.START}) ?(?:date ?)?(?:time)?[^\w]+(\d.*)"
)


def text_of(row: Row) -> str:
    """The row as a line again. A comma between digits may have been a decimal mark."""
    text = re.sub(r"(?<=\b0)\0(?=\d)|(?<=\d)\0(?=0+(?!\d))", ",", "\0".join(row.cells))
    return re.sub(r"(?<=\d)\0", ", ", text).replace("\0", " ")


def epoch_length(
    notes: Sequence[str], name: str, given: float | None, *, needed: bool = True
) -> float | None:
    """The seconds for each line or epoch: those ``given`` by the user, else as ``notes`` state.

    Notes that contradict each other are refused if the length is ``needed``.
    """
    clauses = [(note, clause) for note in notes[:MAX_NOTES] for clause in _clauses(note)]
    clauses = [(note, clause) for note, clause in clauses if not _OTHER_MATTER.search(clause)]
    stated: dict[float, str] = {}
    for patterns in _STATEMENTS:
        stated = stated or {
            seconds: note
            for note, clause in clauses
            for match in filter(None, (pattern.search(clause) for pattern in patterns))
            if (seconds := _seconds(match)) <= MAX_EPOCH_S
            and not _ONE_EPOCH.search(clause[: match.start()])
        }
    for note, clause in () if stated else clauses:
        if (rate := _RATE.search(clause)) and 1 / 61 < (hertz := _seconds(rate)) <= 1:
            stated[float(round(1 / hertz))] = note
    if given:
        if stated and given not in stated:
            note = next(iter(stated.values()))
            warn(f"{name} says {note[:80]!r}, but --epoch-length says otherwise and was used.")
        return given
    clear = len(stated) < 2 and 0 not in stated
    require(
        clear or not needed,
        f"{name} states epochs of {' and '.join(f'{s:g} s' for s in sorted(stated))}. "
        "Correct it, or give --epoch-length.",
    )
    return next(iter(stated), None) if clear else None


def with_start(night: Hypnogram, notes: Sequence[str]) -> Hypnogram:
    """``night`` from the clock time that a note such as ``START=22:30:00`` gives, if one does."""
    for note in notes[:MAX_NOTES]:
        if match := _START.fullmatch(unaccented(note[:100]).replace("_", " ")):
            with contextlib.suppress(InputError):
                start, _ = read_clock([(0, match[1])], night.name)
                return dataclasses.replace(night, start=known_start(start))
    return night


def check_numbers(night: Hypnogram, notes: Sequence[str], *, assumed: bool) -> None:
    """Report a number in ``notes`` that contradicts ``night``, or that may be meant for it.

    ``assumed`` says that nothing gave the length of the epochs.
    """
    for note in notes[:MAX_NOTES]:
        for clause in _clauses(note):
            count, total = _COUNT.search(clause), _TOTAL.search(clause)
            seconds = _seconds(total) if total else 0
            off = abs(seconds - len(night) * night.epoch_s) > max(0.1 * seconds, 60)
            if (count and _seconds(count) != len(night)) or (seconds > MAX_EPOCH_S and off):
                warn(
                    f"{night.name} says {note[:80]!r}, but has {len(night)} epochs of "
                    f"{night.epoch_s:g} s. Check that it is whole, or give --epoch-length."
                )
                return
            if re.search(r"\b(offset|delay|shift)\b\D*[0.,]*[1-9]", clause):
                warn(
                    f"{night.name}: {note[:80]!r} was ignored, and the first epoch starts at 0 s. "
                    "If it does not, add a column 'onset'."
                )
                return
            if assumed and _may_be_length(clause):
                warn(
                    f"{night.name}: the number in {note[:80]!r} was ignored, and epochs were "
                    "taken to last 30 s. Settle it with --epoch-length."
                )
                return


def _may_be_length(clause: str) -> bool:
    is_legend = any(len(w) > 1 and codes.named_stage(w) is not None for w in clause.split())
    if _SUMMARY.search(clause) or is_legend:
        return False
    if amounts := [_seconds(match) for match in re.finditer(_AMOUNT, clause)]:
        return any(0 < seconds <= MAX_EPOCH_S and seconds != 30 for seconds in amounts)
    if re.search(rf"{_KEY}\D*\d|\d\D*{_EPOCH} per |^(1|0[.,]\d+) ?hz$", clause):
        return True
    usual = re.finditer(r"(?<![\w.,])(4|5|10|15|20|60)([.,]0+)?(?![.,]?\w| hz| y)", clause)
    dated = re.search(r"[a-z] \d* ?(19|20)\d\d$|^(19|20)\d\d\b", clause)
    return not dated and any(not _NAMES_A_NUMBER.search(clause[: m.start()]) for m in usual)


def _clauses(note: str) -> Iterator[str]:
    """The parts of a line, as lower-case words and numbers, without dates and times of day."""
    text = unaccented(apart(note[:300]))
    text = re.sub(r"\b0?0:00:([1-9]\d|0[1-9])\b", r"\1 s", text) if "start" not in text else text
    text = re.sub(r"\d+(?::\d\d)+|\d+([-/.])\d+\1\d+|\b10[-/]20\b", ";", text)
    text = re.sub(r"([=:] ?[\w.]+) (?=\w+ ?[=:])", r"\1;", text)
    text = re.sub(rf"\b({'|'.join(_SPELLED)})(?=[ -](sec|sek|min))", _as_digits, text)
    text = re.sub(r"\b1/([1-9]\d?)\b", lambda match: f"{1 / int(match[1]):.9f}", text)
    text = re.sub(r"(?<=[a-z])/(?=[a-z])", " per ", text)
    for clause in re.split(r"[;|]|(?<!\d),|[,.] ", text):
        yield " ".join(re.findall(r"(?:[^\W_]|(?<=\d)[.,](?=\d))+", clause))


def _as_digits(match: re.Match[str]) -> str:
    return str(_SPELLED[match[1]])


def _seconds(match: re.Match[str]) -> float:
    number = float((match["n"] or "1").replace(",", "."))
    return round(number * words.UNITS_S[match.groupdict().get("unit") or "s"], 6)
