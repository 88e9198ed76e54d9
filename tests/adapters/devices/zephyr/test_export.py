"""No real export is at hand: these files follow the vendor's description of the columns."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

import sib
from ontology import SIB

CALENDAR = """Year,Month,Day,ms of day,Heart Rate,Breathing Rate,Skin Temperature,Posture,Activity
2024,3,14,36000000,70,12.5,-3276.8,5,0.02
2024,3,14,36001000,0,6553.5,-3276.8,5,0.11
2024,3,14,36002000,72,13,-3276.8,6,0
"""
STAMPED = """Time;HR;BR;SkinTemp;Posture;Activity;BatteryVolts
14/03/2024 10:00:00.000;70;12,5;-3276,8;5;0,02;4,1
14/03/2024 10:00:01.000;65535;6553,5;-3276,8;5;0,11;4,1
14/03/2024 10:00:02.000;72;13;-3276,8;6;0;4,1
"""


@pytest.mark.parametrize("text", [CALENDAR, STAMPED, CALENDAR.upper()])
def test_both_layouts_give_the_valid_values(tmp_path, text):
    (path := tmp_path / "export.csv").write_text(text)
    recording = sib.read(path, sib.ReadOptions(zone=ZoneInfo("Europe/Rome")))
    assert recording.format == "BioHarness CSV"
    assert {each.observed_property: each.values.tolist() for each in recording.signals} == {
        SIB.HeartRate: [70, 72],
        SIB.BreathingRate: [12.5, 13],
        SIB.Posture: [5, 5, 6],
        SIB.ActivityLevel: [0.02, 0.11, 0],
    }
    assert recording.signals[0].times[1] == np.datetime64("2024-03-14T09:00:02")


def test_an_impossible_date_names_its_line(tmp_path):
    (path := tmp_path / "export.csv").write_text(CALENDAR.replace("3,14,36001", "2,30,36001"))
    with pytest.raises(sib.BadInput, match=r"line 3.*no such day"):
        sib.read(path)
