"""Recognises the role and unit of each column in a hydrologist's table."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import note_once
from adapters.tabular.headings import DATE_HEADING
from adapters.tabular.table import TextTable
from adapters.tabular.unit_names import unit_key
from sib import BadInput, ReadOptions

Floats = NDArray[np.float64]

FOOT = 0.3048
LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT}
FLOWS = {"m3/s": 1.0, "l/s": 0.001, "ft3/s": FOOT**3}
_SPELLINGS = {
    **dict.fromkeys(("metre", "metres", "meter", "meters", "masl"), "m"),
    **dict.fromkeys(("feet", "foot"), "ft"),
    **dict.fromkeys(("m3.s-1", "m3s-1", "mc/s", "cms", "cumec", "cumecs"), "m3/s"),
    **dict.fromkeys(("cfs", "ft3s-1", "cuft/s"), "ft3/s"),
    **dict.fromkeys(("l.s-1", "ls-1"), "l/s"),
}
_ROLES = {
    "stage": r"stage( h)?|h|w|(water )?level|ga(u)?ge height|"
    r"livello|altezza( idrometrica)?|hauteur",
    "staff": r"staff( stage| gauge)?",
    "sensor": r"sensor( stage)?",
    "distance": r"sensor distance|distance to water|hm",
    "validated": r"validated stage",
    "discharge": r"q|discharge( q)?|(stream)?flow|portata|d[eé]bit",
    "uncertainty": r"((q|discharge) ?)?(uncertainty|sigma|sd)|u ?q|incertezza",
    "instrument": r"instrument|method|strumento",
    "note": r"notes?|remarks?|comments?",
    "modelled": r"modell?ed",
    "excluded": r"excluded",
    "date": rf"({DATE_HEADING}|time( ?stamp)?)( utc| gmt)?|data|t|ora|heure",
    **{part: rf"{part}s?" for part in ("year", "month", "day", "hour", "minute")},
    "across": r"offset|chainage|station|distance",
    "bed": r"bed( level)?",
    "from": r"from( stage)?",
    "coefficient": r"c|coefficient",
    "zero": r"e|h0|zero stage",
    "exponent": r"beta|β|b|exponent",
    "section": r"river sta",
    "total": r"q total",
    "elevation": r"w\.? ?s\.? elev",
}
_ROLE = re.compile("|".join(f"(?P<{role}>{pattern})" for role, pattern in _ROLES.items()))
_MISSING_CODES = [float("9" * count + end) for count in range(2, 7) for end in ("", ".9", ".99")]
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]")


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split a heading such as `stage (cm)` or `stage_cm` into its name and unit."""
    words = " ".join(unicodedata.normalize("NFKC", heading).lower().replace("_", " ").split())
    if bracketed := _BRACKETED.fullmatch(words):
        return bracketed[1].strip(), _unit(bracketed[2]) or None
    name, _, last = words.rpartition(" ")
    unit = _unit("m3/s" if last == "m3s" else last)
    return (name, unit) if name and unit in (*LENGTHS, *FLOWS, "%") else (words, None)


def roles_of(header: list[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for at, heading in enumerate(header):
        name, unit = name_and_unit(heading[:80]) if heading[:1].isalpha() else ("", None)
        is_temperature = name == "t" and unit in ("degc", "c", "degf", "f", "k")
        if not is_temperature and (role := _ROLE.fullmatch(name)):
            found.setdefault(str(role.lastgroup), []).append(at)
    return found


def mask_missing_codes(values: Floats, notes: list[str], metres: float | None = None) -> Floats:
    """Replace missing-value codes such as -9999 with NaN.

    For a length, `metres` is the size of its unit.
    """
    coded = np.isin(np.abs(values), _MISSING_CODES)
    if metres is None:
        coded &= values < 0
    else:  # -99 cm and 999 m are valid stages
        coded &= (values * metres < -9) | (values * metres > 9000)
    for code in np.unique(values[coded]).tolist():
        note_once(notes, f"The value {code:.10g} was read as missing.")
    return np.where(coded, np.nan, values)


def _unit(text: str) -> str:
    return _SPELLINGS.get(key := unit_key(text).replace("−", "-"), key)


@dataclass
class Sheet:
    """A table whose columns are looked up by role."""

    table: TextTable
    options: ReadOptions
    notes: list[str]
    roles: dict[str, list[int]] = field(init=False)

    def __post_init__(self) -> None:
        self.roles = roles_of(self.table.header)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def column(self, role: str) -> int:
        first, *others = self.roles[role]
        if others:
            headings = " and ".join(repr(self.table.header[at]) for at in self.roles[role])
            raise BadInput(f"the columns {headings} mean the same: rename or delete one")
        return first

    def texts(self, role: str) -> list[str]:
        return self.cells(self.roles[role][0]) if role in self else [""] * len(self.table.rows)

    def cells(self, at: int) -> list[str]:
        return [row[at].strip() if at < len(row) else "" for row in self.table.rows]

    def without_a_role(self) -> list[int]:
        known = {at for places in self.roles.values() for at in places}
        return [at for at in range(len(self.table.header)) if at not in known]

    def metres(self, role: str) -> Floats:
        if role not in self:
            return np.full(len(self.table.rows), np.nan)
        at = self.column(role)
        factor = self.factor(at, LENGTHS)
        return (mask_missing_codes(self.table.numbers(at), self.notes, factor) * factor).round(9)

    def flows(self, role: str) -> Floats:
        at = self.column(role)
        return mask_missing_codes(self.table.numbers(at), self.notes) * self.factor(at, FLOWS)

    def factor(self, at: int, factors: dict[str, float]) -> float:
        heading = self.table.header[at]
        unit = name_and_unit(heading)[1] or self._given(factors)
        if unit is None:
            raise BadInput(
                f"the column {heading!r} names no unit: write it as "
                f"'{heading} ({next(iter(factors))})', or give --unit m,m3/s or --unit ft,ft3/s"
            )
        if unit not in factors:
            raise BadInput(f"the column {heading!r} must be in one of {', '.join(factors)}")
        return factors[unit]

    def _given(self, factors: dict[str, float]) -> str | None:
        given = [_unit(each) for each in (self.options.unit or "").split(",") if each]
        if unknown := [unit for unit in given if unit not in LENGTHS | FLOWS]:
            raise BadInput(f"--unit {unknown[0]} is none of {', '.join(LENGTHS | FLOWS)}")
        if factors is FLOWS and given in (["m"], ["ft"]):
            note_once(self.notes, f"With --unit {given[0]}, discharge was read in {given[0]}3/s.")
            return f"{given[0]}3/s"
        return next((unit for unit in given if unit in factors), None)
