"""Parses column headings: `acc x (g)` is the x channel of an acceleration, in g."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from adapters.tabular.unit_names import unit_key
from ontology import SIB, UNIT, Iri, properties
from ontology.conversion import conversion_to
from ontology.documents import cache_per_ontology, stated
from ontology.readings import is_true, names_of, states
from ontology.units import STANDARD_GRAVITY
from sib import BadInput

_PER_MINUTE = {"/min": 1.0, "1/min": 1.0, "bpm": 1.0, "brpm": 1.0, "hz": 60.0}
_FACTORS: dict[str, dict[str, float]] = {
    UNIT["BEAT-PER-MIN"]: _PER_MINUTE,
    UNIT["BREATH-PER-MIN"]: _PER_MINUTE,
    UNIT["M-PER-SEC2"]: {
        "g": STANDARD_GRAVITY,
        "mg": STANDARD_GRAVITY / 1000,
        "cm/s2": 0.01,
        "gal": 0.01,
    },
    UNIT.G: {"vmu": 1.0, "mg": 0.001, "m/s2": 1 / STANDARD_GRAVITY},
    UNIT["DEG-PER-SEC"]: {"dps": 1.0, "rad/s": 180 / math.pi},
    UNIT.MicroT: {"g": 100.0, "gauss": 100.0, "nt": 0.001},
    UNIT.DEG: {"degrees": 1.0, "rad": 180 / math.pi},
    UNIT.MilliV: {"v": 1000.0, "uv": 0.001},
    UNIT.MicroV: {"v": 1e6, "mv": 1000.0},
    UNIT.MilliSEC: {"s": 1000.0},
    UNIT.KiloGM: {"lb": 0.45359237},
    UNIT.MilliM_HG: {"kpa": 7.50062},
    UNIT.DEG_C: {"c": 1.0, "degc": 1.0},
    UNIT.M: {"cm": 0.01, "mm": 0.001, "ft": 0.3048},
    UNIT["M3-PER-SEC"]: {"l/s": 0.001, "cfs": 0.3048**3, "ft3/s": 0.3048**3},
}
"""For each storage unit, the factors of customary spellings. In UCUM `g` is a gram, for one."""
_INERTIAL = re.compile(
    r"(?P<site>.+ )?(?P<kind>a|acc|accel|acceleration|accelerometer|g|gyr|gyro|gyroscope)"
    r"(?:(?<=\w\w)[ .-])?(?P<axis>[xyz])",
    re.I,
)
"""`ax`, `gy`, and a site before the sensor: `wrist acc x`."""
_SUFFIX = re.compile(
    r"((?:time|timestamp|t|elapsed)(?=_[mun]?s$)|.*[xyz](?=_(?:g|mg|dps)$))_(\w+)", re.I
)
"""A unit after an underscore: `time_ms`, `acc_x_g`."""
_METADATA_WORDS = re.compile(
    r"\b(confidence|quality|variability|status|flags?|valid|error|uncertainty|sd|std|noise|zone"
    r"|pressure|label|class|type|id)\b",
    re.I,
)
"""Words that mark metadata: `hr confidence` is not a heart rate."""
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?", re.S)
DATE_HEADING = r"date(( ?[&/-] ?| and | )?time)?|data( e |[ /])ora"


@dataclass(frozen=True)
class Column:
    heading: str
    words: str
    """The heading without its unit, in lower case, with single spaces."""
    unit: str | None
    observed_property: Iri | None
    rest: str
    """What follows the property's name: an axis, a lead or a muscle."""

    def convert(self, values: NDArray[np.float64], default_unit: str | None) -> NDArray[np.float64]:
        """Convert values to the unit in which the column's property is stored."""
        known = properties().get(self.observed_property or "")
        if known is None or known.unit == UNIT.UNITLESS or states(known.iri):
            return values
        if self.unit is None and is_true(known.iri, SIB.unitOptional):
            return values
        given = self.unit or default_unit
        if given is None:
            raise BadInput(
                f"the column {self.heading!r} names no unit: "
                f"write it as '{self.heading} ({known.symbol})', or give --unit"
            )
        unit = unit_key(given)
        if known.unit == UNIT.DEG_C and unit in ("degf", "f"):
            return (values - 32) / 1.8
        own = dict.fromkeys(map(unit_key, (known.symbol, known.ucum or known.symbol)), 1.0)
        factors = own | _FACTORS.get(known.unit, {})
        if unit in factors:
            return values * factors[unit]
        if found := conversion_to(known, given):
            return values * found.scale + found.offset
        usual = dict.fromkeys([*factors, *map(unit_key, stated(known.iri, SIB.otherUnit))])
        raise BadInput(
            f"the column {self.heading!r} cannot be in {given!r}: use one of {', '.join(usual)}"
        )


def parse_heading(heading: str) -> Column:
    """Parse a heading into its property, unit and remaining words."""
    return _cached_parser()(heading)


@cache_per_ontology
def _cached_parser() -> Callable[[str], Column]:
    return lru_cache(maxsize=1024)(_parse_heading)


def _parse_heading(heading: str) -> Column:
    plain = heading.strip().replace("（", "(").replace("）", ")")
    found = _SUFFIX.fullmatch(plain) or _HEADING.fullmatch(plain)
    assert found is not None
    spaced = " ".join(re.split(r"[\s_]+", found[1].strip()))
    words, (names, named) = spaced.lower(), _names()
    if (match := named.fullmatch(spaced)) and (observed := names.get(match[1].lower())):
        rest = match[2] or match[3] or ""
        if _METADATA_WORDS.search(rest) and not re.match(r"(systolic|diastolic)\b", words):
            return Column(heading, words, found[2] or None, None, "")
        return Column(heading, words, found[2] or None, observed, rest)
    # Acceleration without gravity is another quantity, and must not pass for raw output.
    if (match := _INERTIAL.fullmatch(spaced)) and not re.search("linear|user|gravity|free", words):
        observed = SIB.AngularRate if re.match("g", match["kind"], re.I) else SIB.Acceleration
        rest = f"{match['site'] or ''}{match['axis']}"
        return Column(heading, words, found[2] or None, observed, rest)
    return Column(heading, words, found[2] or None, None, "")


@cache_per_ontology
def _names() -> tuple[dict[str, Iri], re.Pattern[str]]:
    """Return the properties by name, and a pattern for headings that start with a name."""
    names = {name: known.iri for known in properties().values() for name in names_of(known.iri)}
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return names, re.compile(rf"({any_name})(?:[ .-]+(.+)|([xyz]|\d+))?", re.I)
