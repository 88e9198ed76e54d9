"""EDF and EDF+ files. Each annotation's text becomes a marker."""

import re
import warnings
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from adapters.common.truncation import handle_truncation
from adapters.formats.leads import Leads, library
from ontology import SIB
from sib import BadInput, Reader, ReadOptions, Recording, Signal

_MAX_MARKERS = 100


def _recognises(_: Path, head: bytes) -> bool:
    return head.startswith(b"0       ") and bool(
        re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", head[168:184])
    )


def _read(path: Path, options: ReadOptions) -> Recording:
    edfio, recording = library("edfio", "reading EDF"), Recording(source=str(path), format="EDF")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            edf = edfio.read_edf(path, lazy_load_data=False, header_encoding="latin-1")
            continuous, start, annotations = edf.is_continuous, _start(edf), edf.annotations
            channels = [
                (s.label, s.physical_dimension, s.sampling_frequency, s.data) for s in edf.signals
            ]
    except (ValueError, ArithmeticError, LookupError, OSError, UnboundLocalError) as error:
        raise BadInput(f"its EDF is damaged ({error}): copy or export it again") from None
    if not continuous:
        raise BadInput("it is EDF+D, with breaks between its records: export each part as EDF+C")
    if (declared := _declared_records(path)) > edf.num_data_records:
        how = f"it holds {edf.num_data_records} of its {declared} data records"
        handle_truncation(how, options, recording.notes)
    else:
        recording.notes += dict.fromkeys(str(warning.message) for warning in caught)
    leads = Leads(recording, start, options)
    for lead in channels:
        leads.add(*lead)
    recording.signals += _markers(annotations, leads.first, recording.notes)
    if not recording.signals:
        raise BadInput("it has a header and no samples: copy it again")
    return recording


def _declared_records(path: Path) -> int:
    """Return the header's record count, or -1 while the file is being recorded.

    It is read directly, because edfio replaces it with the number of records that it finds.
    """
    with path.open("rb") as file:
        field = file.read(244)[236:].strip()
    return int(field) if field.isdigit() else -1


def _start(edf: Any) -> datetime | None:
    try:
        return datetime.combine(edf.startdate, edf.starttime)
    except ValueError:  # the date was made anonymous
        return None


def _markers(annotations: Any, first: np.datetime64, notes: list[str]) -> list[Signal]:
    onsets: dict[str, list[float]] = defaultdict(list)
    for annotation in annotations:
        onsets[annotation.text].append(annotation.onset)
    kept = sorted(onsets, key=lambda text: -len(onsets[text]))[:_MAX_MARKERS]
    if len(kept) < len(onsets):
        notes.append(
            f"Of its {len(onsets)} kinds of annotation, the {len(kept)} commonest were read."
        )
    return [
        Signal(
            observed_property=SIB.Marker, times=times, values=np.ones(len(times)), name=text or None
        )
        for text in kept
        for times in [first + np.unique(np.rint(np.array(onsets[text]) * 1e6)).astype("m8[us]")]
    ]


reader = Reader(description="EDF and EDF+", recognises=_recognises, read=_read)
