"""Reads PhysioNet's WFDB records, given either the header or the signal file."""

import re
from pathlib import Path

import numpy as np

from adapters.formats.leads import Leads, library
from sib import BadInput, Reader, ReadOptions, Recording

_RECORD_LINE = re.compile(rb"(?:\s*#[^\n]*\n)*\s*[-\w]+(?:/\d+)?[ \t]+\d+\s")


def _recognises(path: Path, _: bytes) -> bool:
    if path.suffix not in (".hea", ".dat", ".atr") or not path.with_suffix(".hea").is_file():
        return False
    with path.with_suffix(".hea").open("rb") as header:
        return bool(_RECORD_LINE.match(header.read(4096)))


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="WFDB")
    if path.suffix == ".atr":
        return recording
    wfdb = library("wfdb", "reading WFDB")
    try:
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")))
    except FileNotFoundError as error:
        missing = Path(error.filename or str(error)).name
        raise BadInput(f"its record also needs {missing}: put that beside it") from None
    except Exception as error:  # the library raises plain exceptions for a bad header
        raise BadInput(f"its record is cut off or damaged ({error}): copy it again") from None
    if record.p_signal is None:
        raise BadInput("its record holds no signal")
    leads = Leads(recording, record.base_datetime, options)
    for label, unit, values in zip(record.sig_name, record.units, record.p_signal.T, strict=True):
        leads.add(label or "", unit or "", record.fs, np.asarray(values, np.float64))
    return recording


reader = Reader(description="WFDB records (.hea beside .dat)", recognises=_recognises, read=_read)
