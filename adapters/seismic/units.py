"""Units of ground motion, as files and people spell them."""

from adapters.tabular.unit_names import unit_key
from ontology import SIB, Iri
from ontology.units import STANDARD_GRAVITY
from sib import BadInput

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254}
_UNITS: dict[str, tuple[Iri, float]] = {
    **{f"{length}/s2": (SIB.GroundAcceleration, metres) for length, metres in _LENGTHS.items()},
    **{f"{length}/s": (SIB.GroundVelocity, metres) for length, metres in _LENGTHS.items()},
    "g": (SIB.GroundAcceleration, STANDARD_GRAVITY),
    "mg": (SIB.GroundAcceleration, STANDARD_GRAVITY / 1000),
    "gal": (SIB.GroundAcceleration, 0.01),
}


def known_unit(text: str) -> tuple[Iri, float] | None:
    """Return the quantity that a unit measures and its factor to SI, or None if unknown."""
    return _UNITS.get(unit_key(text.replace("(", "").replace(")", "")))


def unit(text: str) -> tuple[Iri, float]:
    if found := known_unit(text):
        return found
    raise BadInput(
        f"{text!r} is not a unit of ground acceleration or velocity: "
        "use m/s2, cm/s2, nm/s2, gal, g, mg, m/s, cm/s or nm/s"
    )
