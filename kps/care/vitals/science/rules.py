"""The alarm rules: the limit, kind and severity for each observed property."""

from dataclasses import dataclass

from ontology import SIB, Iri, Severity


@dataclass(frozen=True)
class Rule:
    limit: str
    """The name of its setting."""
    kind: str
    """Rules of one kind share one alarm."""
    observed_property: Iri
    above: bool
    margin: float
    """The hysteresis: how far within the limit a reading must be to end the episode."""
    severity: Severity = Severity.SEVERE
    at_rest: bool = False
    """Whether the rule is suspended during effort and recovery."""


BATTERY, SILENT, NEWS2 = "battery-low", "device-silent", "news2"
_HEART, _BREATH, _HEAT = SIB.HeartRate, SIB.BreathingRate, SIB.BodyTemperature
_SYSTOLIC, _DIASTOLIC = SIB.SystolicPressure, SIB.DiastolicPressure
CLINICAL = (
    Rule("heart_rate_low", "heart-rate-low", _HEART, False, 3),
    Rule("heart_rate_floor", "heart-rate-low", _HEART, False, 3, Severity.EXTREME),
    Rule("heart_rate_high", "heart-rate-high", _HEART, True, 5, at_rest=True),
    Rule("heart_rate_ceiling", "heart-rate-high", _HEART, True, 5, Severity.EXTREME),
    Rule("breathing_rate_low", "breathing-rate-low", _BREATH, False, 1),
    Rule("breathing_rate_high", "breathing-rate-high", _BREATH, True, 2, at_rest=True),
    Rule("breathing_rate_ceiling", "breathing-rate-high", _BREATH, True, 2, Severity.EXTREME),
    Rule("spo2_low", "spo2-low", SIB.OxygenSaturation, False, 1),
    Rule("spo2_floor", "spo2-low", SIB.OxygenSaturation, False, 1, Severity.EXTREME),
    Rule("systolic_low", "blood-pressure-low", _SYSTOLIC, False, 5),
    Rule("systolic_floor", "blood-pressure-low", _SYSTOLIC, False, 5, Severity.EXTREME),
    Rule("systolic_high", "blood-pressure-high", _SYSTOLIC, True, 5),
    Rule("diastolic_high", "blood-pressure-high", _DIASTOLIC, True, 5),
    Rule("temperature_low", "temperature-low", _HEAT, False, 0.3),
    Rule("temperature_high", "temperature-high", _HEAT, True, 0.3, Severity.MODERATE),
    Rule("weight_gain", "weight-gain", SIB.BodyWeight, True, 0.5, Severity.MODERATE),
)
TECHNICAL = (
    Rule("battery_low", BATTERY, SIB.BatteryLevel, False, 10, Severity.MINOR),
    Rule("unworn_minutes", "strap-unworn", SIB.Worn, False, 0, Severity.MODERATE),
)
"""Rules that raise a separate alarm for each device, and only from live data."""
RULES = CLINICAL + TECHNICAL
KINDS = (*dict.fromkeys(rule.kind for rule in RULES), SILENT, NEWS2)
VITALS = tuple(dict.fromkeys(rule.observed_property for rule in CLINICAL))
CONTINUOUS = (_HEART, _BREATH, SIB.OxygenSaturation, SIB.Worn, SIB.ActivityLevel)
"""The properties that are monitored continuously. Samples of any other are spot readings."""
EFFORT_DEPENDENT = tuple(rule.observed_property for rule in RULES if rule.at_rest)
