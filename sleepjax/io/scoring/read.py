"""Telling a scoring file's format from its content."""

import contextlib
import dataclasses
import re
from pathlib import Path
from typing import Any, Literal

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import STAGE_NAMES, STAGES_OF, Classes, merged_names
from sleepjax.io.recordings.edf import is_edf
from sleepjax.io.recordings.epochs import is_mne_epochs
from sleepjax.io.recordings.frames import is_pandas
from sleepjax.io.recordings.memory import is_path
from sleepjax.io.scoring import (
    alice,
    bids,
    domino,
    dreem,
    edf,
    luna,
    nsrr,
    profusion,
    remlogic,
    spreadsheet,
    table,
    visbrain,
    wonambi,
    zurich,
)
from sleepjax.io.scoring.codes import Codes, legend_of, merged_class, pairs_of
from sleepjax.io.scoring.markup import json_details, json_rows, parse_json, parse_xml
from sleepjax.io.scoring.memory import is_timed, read_list, read_timed
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.values import doubt_numbers, require_unambiguous
from sleepjax.io.text import decode, is_utf8, read_bytes, split_rows

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old Excel or Office file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed. Unpack it first",
    b"%PDF": "is a PDF. Export the scoring as text, XML or EDF+",
    b"MATLAB": "is a MATLAB file. Write its stages as text, one on each line",
    b"\x93NUMPY": "is a NumPy file. Write its stages with numpy.savetxt",
}


def read_scoring(
    path: Any,
    *,
    codes: Codes = None,
    column: str | None = None,
    epoch_length_s: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    classes: Classes = None,
) -> Hypnogram:
    """Read the sleep stages in a scoring: a file of any format, or stages in memory.

    Parameters
    ----------
    path : path, array, Series, DataFrame, mne.Annotations, mne.io.Raw, mne.Epochs or Hypnogram
        A file's format is told from its content: EDF+ annotations; NSRR, Profusion, Wonambi or
        Alice XML; BIDS events; an export of Noxturnal, RemLogic, Domino, Luna, Visbrain or
        ScoringHero; Dreem's JSON or HDF5; DREAMS or Zurich text; an Excel workbook; or any list or
        table of stages.

        An array, shape (n_epochs,), holds the names of stages, merged ones included, or 0 to 4
        for W, N1, N2, N3 and REM; -1 or NaN is unscored. A DataFrame is read as its CSV file would
        be, a ``Raw`` by its annotations, and ``Epochs`` by their events. A ``Hypnogram`` is
        returned as it is. Every function that takes a scoring takes all of these.
    codes : str or mapping, optional
        What integers, or labels unknown to sleepjax, mean: a name in :data:`CODES`, text such as
        ``"0=W,1=REM,2=N1"``, or a mapping. A file of bare integers needs it, and so do
        integers in memory that are not numbered as above.
    column : str, optional
        The column to read, in a table that has several scorings or only a model's: its heading,
        or its number from 1 if there is no header. In Wonambi's XML, the rater.
    epoch_length_s : float, optional
        Seconds for each line of a list, or each numbered epoch, in a file that does not say.
    times : {"onsets", "ends"}, optional
        Whether a table's one column of times says when each row begins, or when it ends.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1251"``.
    classes : {5, 4, 3, 2}, optional
        Merge the stages, as :meth:`Hypnogram.merge_stages` does. A file or a table may then hold
        merged stages itself, such as a wearable's Light and Deep.

    Returns
    -------
    Hypnogram
        From time 0, with R&K stages 3 and 4 as N3, and -1 for gaps, movement and artefact.
        :func:`align` places it on a recording.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous, beyond a limit, or holds no stages.

    Examples
    --------
    >>> len(sj.read_scoring("night-scoring.edf"))
    12
    >>> sj.read_scoring([0, 1, 2, 3, 4, 5], codes="nsrr").labels
    ['W', 'N1', 'N2', 'N3', 'N3', 'REM']
    """
    source = path.iloc[:, 0] if is_pandas(path) and path.shape[1:] == (1,) else path
    options = Options(
        legend={}, column=column, epoch_s=epoch_length_s, times=times, encoding=encoding
    )
    if not (is_timed(source) or _is_table(source)) or is_mne_epochs(source):
        if codes is None and classes is not None:
            require_unambiguous(source, merged_names(classes))
        return read_list(source, codes, epoch_length_s).merge_stages(classes)
    stand_ins = _stand_ins(classes)
    options = dataclasses.replace(options, legend=legend_for(codes, classes))
    try:
        night = _read_any(source, options)
    except InputError as error:
        night = _read_again(source, options, stand_ins, error)
    if epoch_length_s and abs(night.epoch_s - epoch_length_s) > 1e-3:
        warn(
            f"{night.name} has epochs of {night.epoch_s:g} s by its own account, which was used, "
            f"and not of {epoch_length_s:g} s as in --epoch-length."
        )
    return night if classes is None else night.merge_stages(classes)


def legend_for(codes: Codes, classes: Classes) -> dict[str, int]:
    """``codes`` as a legend, in which one of its stages stands for each merged class."""
    stand_ins = _stand_ins(classes)
    return legend_of([(k, stand_ins.get(merged_class(str(to)), to)) for k, to in pairs_of(codes)])


def _is_table(source: Any) -> bool:
    return is_pandas(source) and source.ndim == 2


def _stand_ins(classes: Classes) -> dict[str, str]:
    """For each merged class that lies within one of ``classes``, a stage to read it as."""
    names = STAGE_NAMES if classes is None else merged_names(classes)
    wanted = [set(STAGES_OF.get(name, ())) for name in names if names != STAGE_NAMES]
    return {
        name: held[0]
        for name, held in STAGES_OF.items()
        if name not in STAGE_NAMES and any(set(held) <= own for own in wanted)
    }


def _read_again(
    source: Any, options: Options, stand_ins: dict[str, str], error: InputError
) -> Hypnogram:
    """Try with the words for merged stages, and a table in memory with our own numbers.

    They are a second resort since any legend changes how other labels are read.
    """
    spellings = ("{}", "{} sleep", "sleep stage {}")
    pairs = [(form.format(name), to) for name, to in stand_ins.items() for form in spellings]
    is_numbered = _is_table(source) and not (options.legend or stand_ins)
    legend = {**legend_of(pairs + pairs_of("yasa" if is_numbered else None)), **options.legend}
    if legend != options.legend:
        with contextlib.suppress(InputError):
            night = _read_any(source, dataclasses.replace(options, legend=legend))
            if is_numbered:
                doubt_numbers(night.stages, night.name)
            return night
    raise error


def _read_any(source: Any, options: Options) -> Hypnogram:
    if is_path(source):
        return _read(Path(source), options)
    if not _is_table(source):
        return read_timed(source, options)
    is_named = any(source.index.names)
    has_times = is_named or source.index.dtype.kind in "mM"
    text = source.to_csv(index=has_times, index_label=None if is_named or not has_times else "time")
    return table.read(split_rows(text, "DataFrame", ","), "DataFrame", options)


def _read(path: Path, options: Options) -> Hypnogram:
    require(not path.is_dir(), f"{path} is a folder. Give one scoring file.")
    require(path.is_file(), f"{path} does not exist, or is not a file. Give a scoring file.")
    try:
        with path.open("rb") as file:
            head = file.read(256)
        for magic, what in _REFUSED.items():
            require(not head.startswith(magic), f"{path} {what}.")
        edf_named = path.suffix.lower() in (".edf", ".bdf", ".rec")
        if is_edf(path) and (edf_named or not re.search(b"[\r\n]", head)):
            return edf.read(path, options)
        if head.startswith(dreem.HDF5_MAGIC):
            return dreem.read_hdf5(path, options)
        if head.startswith(spreadsheet.MAGIC):
            return spreadsheet.read(path, options)
        require(
            not edf_named, f"{path} does not start as an EDF file does. Copy or export it again."
        )
        return _read_text(path, options)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a readable scoring file.") from error


def _read_text(path: Path, options: Options) -> Hypnogram:
    raw = read_bytes(path)
    text = decode(raw, str(path), options.encoding, options.expected_words)
    try:
        return _read_decoded(text, path, options)
    except InputError as error:
        guessed = not options.encoding and b"\0" not in raw and not is_utf8(raw)
        if not guessed or str(error).replace(str(path), "").isascii():
            raise
        raise type(error)(
            f"{error} The file is not Unicode: if its letters look wrong, name its code page, as "
            "in --encoding cp1251."
        ) from error


def _read_decoded(text: str, path: Path, options: Options) -> Hypnogram:
    name, legend = str(path), options.legend
    text = re.sub(r"(?m)^```\w*$", "", text)  # The fence around text copied from Markdown.
    opening = text.lstrip()[:200]
    require(opening, f"{name} is empty. Give the file with the scoring.")
    if opening.startswith("<"):
        return _read_xml(text, name, options)
    if re.match(r'\{|\[\s*([-\d"\[\]{]|null)', opening) or path.suffix.lower() == ".json":
        return _read_json(text, name, options)
    if domino.matches(text):
        return domino.read(text, name, legend)
    if remlogic.matches(text) and options.column is None:
        return remlogic.read(text, name, options)
    if path.suffix.lower() == ".annot" or luna.matches(text):
        return luna.read(text, name, options)
    if visbrain.matches(text):
        return visbrain.read(text, name, options)
    if zurich.matches(text, path.suffix.lower(), options):
        return zurich.read(text, name, options)
    # In a list of integers saved as 2,0 the comma marks decimals.
    pairs = re.findall(r"(?m)^-?\d+,\S*$", text)
    decimals = len(pairs) > 2 and all(re.fullmatch(r"-?\d,0+", pair) for pair in pairs)
    text = re.sub(r'(?m)^""$', "n/a", text)  # How pandas writes a missing value in one column.
    rows = split_rows(text, name, "\t" if decimals else None)
    declared = bids.declared_codes(path, options.encoding)
    return table.read(rows, name, visbrain.described(path, options), declared=declared)


def _read_xml(text: str, name: str, options: Options) -> Hypnogram:
    root = parse_xml(text, name)
    if root.find(".//sleepstages/sleepstage") is not None or root.tag == "cmpstudyconfig":
        return profusion.read(root, name, options)
    if root.tag == "annotations" and (root.find("rater"), root.find("dataset")) != (None, None):
        return wonambi.read(root, name, options)
    if root.tag == "patientstudy":
        return alice.read(root, name, options)
    require(
        root.tag == "psgannotation" or root.find(".//eventconcept") is not None,
        f"{name} is XML with the root <{root.tag[:40]}>, neither NSRR's nor Profusion's, "
        "Wonambi's or Alice's. Export the scoring as one of those, as EDF+ or as text.",
    )
    return nsrr.read(root, name, options.legend)


def _read_json(text: str, name: str, options: Options) -> Hypnogram:
    content = parse_json(text, name)
    if rows := json_rows(content):
        return table.read(rows, name, options, details=json_details(content))
    return dreem.read_list(content, name, options)
