"""Converts between units of one kind, with Pint. It is imported late, as it takes most of a second.

Units are named by UCUM codes. The spellings that people use, and QUDT's names, are translated.
"""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

from ontology.documents import stated
from ontology.properties import Property
from ontology.terms import SIB, UNIT

_LONGEST_CODE = 40
_SPELLINGS = {
    "°c": "Cel",
    "degc": "Cel",
    "°f": "[degF]",
    "degf": "[degF]",
    "°": "deg",
    "lb": "[lb_av]",
    "lbs": "[lb_av]",
    "oz": "[oz_av]",
    "in": "[in_i]",
    "ft": "[ft_i]",
    "mmhg": "mm[Hg]",
    "cmh2o": "cm[H2O]",
    "kpa": "kPa",
    "hpa": "hPa",
    "ppm": "[ppm]",
    "mcg": "ug",
    "cc": "cm3",
    "iu": "[IU]",
    "sec": "s",
    "hr": "h",
    "day": "d",
    "kwh": "kW.h",
    "wh": "W.h",
}
_QUDT_PREFIXES = {
    "Femto": "f",
    "Pico": "p",
    "Nano": "n",
    "Micro": "u",
    "Milli": "m",
    "Centi": "c",
    "Deci": "d",
    "Deca": "da",
    "Hecto": "h",
    "Kilo": "k",
    "Mega": "M",
    "Giga": "G",
}
_QUDT_UNITS = {
    **{name: name for name in ("A", "J", "K", "L", "N", "S", "T", "V", "W")},
    **{name: name.lower() for name in ("M", "MOL", "MIN", "DEG", "RAD", "BAR", "CAL", "EQ", "WK")},
    **dict.fromkeys(("UNITLESS", "NUM", "COUNT", "BEAT", "BREATH", "FRACTION"), "1"),
    "GM": "g",
    "SEC": "s",
    "HR": "h",
    "DAY": "d",
    "YR": "a",
    "HZ": "Hz",
    "PA": "Pa",
    "B": "B",
    "DEG_C": "Cel",
    "DEG_F": "[degF]",
    "M_HG": "m[Hg]",
    "M_H2O": "m[H2O]",
    "G": "[g]",
    "PERCENT": "%",
    "PPM": "[ppm]",
    "PPB": "[ppb]",
    "IU": "[IU]",
    "LUX": "lx",
    "OHM": "Ohm",
    "LB": "[lb_av]",
    "OZ": "[oz_av]",
    "IN": "[in_i]",
    "FT": "[ft_i]",
    "PH": "[pH]",
}
_QUDT_FACTOR = re.compile(rf"({'|'.join(_QUDT_PREFIXES)})?(\w+?)(\d?)")
_INCOMMENSURABLE = re.compile(r"\[i[U]\]|\[arb'U\]|\[CFU\]|eq|osm", re.I)
"""Units whose size depends on the substance, though Pint takes them for numbers or moles."""


class Conversion(NamedTuple):
    """A value in the wanted unit is `scale` times the given one, plus `offset`.

    Attributes:
        scale: The factor.
        offset: Zero, except between scales of temperature.
    """

    scale: float
    offset: float = 0.0


def is_ucum(code: str) -> bool:
    """Return whether a code is valid in UCUM."""
    from ucumvert import InvalidUcumError, parse_ucum

    try:
        return len(code) <= _LONGEST_CODE and parse_ucum(code, _parser()) is not None
    except InvalidUcumError:
        return False


def is_linear(code: str) -> bool:
    """Return whether a UCUM code can be converted at all. `dB[SPL]` and `[pH]` cannot."""
    try:
        return "B" not in code and _quantity(code) is not None
    except Exception:  # the parser and Pint raise many kinds
        return False


def ucum_of_qudt(iri: str) -> str | None:
    """Return the UCUM code of a QUDT unit such as `MilliGM-PER-DeciL`, or None if it is unknown."""
    if not iri.startswith(str(UNIT)):
        return None
    code, operator = "", "."
    for part in iri.removeprefix(str(UNIT)).split("-"):
        if part == "PER":
            operator = "/"
        elif (found := _QUDT_FACTOR.fullmatch(part)) and found[2] in _QUDT_UNITS:
            code += f"{operator}{_QUDT_PREFIXES.get(found[1], '')}{_QUDT_UNITS[found[2]]}{found[3]}"
        else:
            return None
    return code.removeprefix(".") or None


def conversion_to(known: Property, unit: str, *, exact: bool = False) -> Conversion | None:
    """Return the conversion from a unit to the property's, or None if there is no certain one.

    An `exact` unit is a UCUM code. Any other may be spelled as people do.
    """
    wanted = known.ucum or ucum_of_qudt(known.unit)
    molar_mass = next(map(float, stated(known.iri, SIB.molarMass)), None)
    if wanted is None:
        return None
    return (conversion if exact else spelled_conversion)(unit, wanted, molar_mass)


def spelled_conversion(unit: str, wanted: str, molar_mass: float | None) -> Conversion | None:
    """Return the conversion from a unit as people spell it. `ML` may be `mL`, so it has none."""
    plain = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit)).replace("μ", "u")
    plain = re.sub(r"(?<![\w\[])Cal\b", "kcal", plain)  # the food Calorie
    codes = {
        "/".join(_SPELLINGS.get(part.lower(), part) for part in text.split("/"))
        for text in (plain, plain.lower())
    }
    found = {conversion(code, wanted, molar_mass) for code in codes} - {None}
    return found.pop() if len(found) == 1 else None


@lru_cache(maxsize=1024)
def conversion(code: str, wanted: str, molar_mass: float | None = None) -> Conversion | None:
    """Return the linear conversion between two UCUM codes, or None if there is none."""
    if code == wanted:
        return Conversion(1.0)
    marks = ({mark.lower() for mark in _INCOMMENSURABLE.findall(each)} for each in (code, wanted))
    if len(code) > _LONGEST_CODE or next(marks) != next(marks):
        return None
    try:
        zero, one, many = (_convert(value, code, wanted, molar_mass) for value in (0, 1, 1000))
    except Exception:  # the parser and Pint raise many kinds
        return None
    scale = (many - zero) / 1000
    if not (0 < scale < math.inf and math.isclose(one - zero, scale, rel_tol=1e-6)):
        return None
    return Conversion(float(f"{scale:.14g}"), float(f"{zero:.13g}"))


def _convert(value: float, code: str, wanted: str, molar_mass: float | None) -> float:
    source, target = _quantity(code), _quantity(wanted)
    given = _registry().Quantity(value * source.magnitude, source.units)
    options = [given]
    if molar_mass and given.dimensionality != target.dimensionality:
        grams_per_mole = _registry().Quantity(molar_mass, "g/mol")
        options = [given * grams_per_mole, given / grams_per_mole]
    # Root units tell an angle from a percentage, which dimensions do not.
    (same,) = (q for q in options if q.to_root_units().units == target.to_root_units().units)
    return float(same.to(target.units).magnitude / target.magnitude)


@lru_cache(maxsize=256)
def _quantity(code: str) -> Any:
    if re.search(r"[A-Za-z*^\])][-+]?\d{3}", re.sub(r"\{[^{}]*\}", "", code)):
        raise ValueError(f"the exponent in {code} is too large")
    parsed = _registry().from_ucum(re.sub(r"^\{[^{}]*\}", "1", code))
    return _registry().Quantity(parsed.magnitude, str(parsed.units))  # it has another registry


@cache
def _registry() -> Any:
    from ucumvert import PintUcumRegistry

    return PintUcumRegistry()


@cache
def _parser() -> Any:
    from ucumvert import get_ucum_parser

    return get_ucum_parser()
