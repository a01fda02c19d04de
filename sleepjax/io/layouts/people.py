"""One name for each person, however files and rows spell it. Folds are split by that name."""

import dataclasses
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from sleepjax.io.layouts.base import NightFiles, canonical
from sleepjax.io.layouts.names import words


def person_key(name: str) -> str:
    """``name`` without what only typing or saving changes.

    That is its Unicode form, case, spaces, kinds of dash and quote, markup that was pasted with
    it, and a spreadsheet's ``7.0`` or ``'007``.
    """
    text = re.sub("[‐-―−]", "-", re.sub("[‘’ʼ´`]", "'", canonical(_unmarked(name))))
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text.strip("'"))
    return re.sub(r" (?=[-_])|(?<=[-_]) |(?<=\D) (?=\d+$)", "", text)


def spelled_alike(nights: Iterable[NightFiles]) -> list[NightFiles]:
    """The nights, each with the first spelling of its person."""
    first: dict[str, str] = {}
    return [
        dataclasses.replace(night, subject=first.setdefault(person_key(night.subject), tidy))
        for night in nights
        for tidy in [unicodedata.normalize("NFC", _unmarked(night.subject))]
    ]


def lookalikes(subjects: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in accents, punctuation or leading zeros."""
    groups = defaultdict(list)
    for subject in dict.fromkeys(subjects):
        plain = re.sub(r"\b0+(?=\d)", "", words(subject))
        groups[re.sub(r"(?<=\D) | (?=\D)", "", plain)].append(subject)
    return [group for group in groups.values() if len(group) > 1]


def _unmarked(name: str) -> str:
    """``name`` without a terminal's colours, HTML or Markdown around it."""
    text = re.sub(r"\x1b\[[\d;]*m|</?[a-z]+>", "", name).replace("&nbsp;", " ").strip()
    return re.sub(r"^(\*+|__|`)(.+?)\1$", r"\2", text) or name
