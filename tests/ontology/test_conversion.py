import subprocess
import sys

import pytest

from ontology import UNIT, properties
from ontology.conversion import conversion, spelled_conversion, ucum_of_qudt


@pytest.mark.parametrize(
    ("value", "unit", "wanted", "expected"),
    [
        (1.5, "L", "mL", 1500),
        (2, "l/min", "mL/s", 33.33333),
        (98.6, "°F", "Cel", 37),
        (37, "°C", "K", 310.15),
        (10, "lbs", "kg", 4.5359237),
        (16, "kPa", "mm[Hg]", 120.0098),
        (5, "µg/dL", "mg/L", 0.05),
        (72, "{beats}/min", "/min", 72),
        (5.5, "MMOL/L", "mg/dL", 99.0858),
        (180.156, "mg/dl", "mmol/L", 10),
        (4, "10*3/uL", "10*9/L", 4),
        (500, "Cal", "kcal", 500),
    ],
)
def test_a_value_is_converted_from_a_unit_of_its_kind(value, unit, wanted, expected):
    scale, offset = spelled_conversion(unit, wanted, molar_mass=180.156)
    assert value * scale + offset == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("unit", "wanted"),
    [
        ("kg", "mL"),
        ("mmol/L", "mg/dL"),  # with no molar mass
        ("deg", "%"),
        ("meq/L", "mmol/L"),
        ("[IU]/L", "/L"),
        ("ML", "L"),  # millilitres, or megalitres
        ("dB", "1"),
        ("10*999999999", "1"),
        ("furlongs", "m"),
        ("", "m"),
    ],
)
def test_an_uncertain_conversion_is_not_made(unit, wanted):
    assert spelled_conversion(unit, wanted, None) is None


def test_the_bundled_units_agree_with_their_ucum_codes():
    units = {(p.unit, p.ucum) for p in properties().values() if p.unit != UNIT.DeciB}
    assert {conversion(ucum_of_qudt(unit), code) for unit, code in units} == {(1, 0)}


def test_pint_is_not_imported_until_it_is_needed():
    program = (
        "import sys, numpy; from adapters.tabular.headings import parse_heading\n"
        "parse_heading('acc x (g)').convert(numpy.ones(1), None); sys.exit('pint' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
