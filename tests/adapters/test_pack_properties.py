"""The example packs' properties in files and MQTT payloads."""

from datetime import UTC, datetime

import pytest

from adapters.devices.mqtt.decoder import Decoder
from adapters.devices.mqtt.mapping import Mapping
from ontology import SIB, Namespace
from ontology.documents import use_packs
from sib import BadInput, read
from tests.support.manual import ROOT

GLUCOSE = "https://example.org/diabetes#BloodGlucose"
HOME = Namespace("https://example.org/ambient-living#")


@pytest.fixture(autouse=True)
def _examples():
    use_packs(path.read_text() for path in (ROOT / "examples").glob("*.ttl"))
    yield
    use_packs(())


def table(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return read(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Glucose (mg/dl)", "180.156"), ("blood_sugar [mmol/L]", "10"), ("Glicemia (g/L)", "1.80156")],
)
def test_a_heading_is_recognised_until_its_pack_is_removed(tmp_path, heading, cell):
    text = f"date,{heading}\n2024-03-01 08:00,{cell}\n"
    assert table(tmp_path, text).signal(GLUCOSE).values == pytest.approx([180.156])
    use_packs(())
    assert [each.observed_property for each in table(tmp_path, text).signals] == [SIB.Signal]


def test_a_column_of_states_is_read_and_a_strange_word_is_placed(tmp_path):
    text = "time (s),Front door\n0,Closed\n1,ON\n2,0\n"
    assert table(tmp_path, text).signal(HOME.Door).values.tolist() == [0, 1, 0]
    with pytest.raises(BadInput, match=r"line 5.*'ajar': use closed, open"):
        table(tmp_path, text + "3,ajar\n")


def decoded(payload, **measure):
    decoder = Decoder(Mapping(topic="home", measures=[measure]))
    return [dict(r.values) for r, _ in decoder.decode(payload, datetime.now(UTC), UTC).spots]


def test_a_payload_may_hold_a_state_or_another_unit():
    assert decoded(b'{"state": "ON"}', field="state", property="Door") == [{HOME.Door: 1}]
    assert decoded(b'{"on": false}', field="on", property="stove") == [{HOME.Stove: 0}]
    assert decoded(b"OFF", property=HOME.Motion) == [{HOME.Motion: 0}]
    assert decoded(b"10", property="glucose", unit="mmol/L") == [{GLUCOSE: 180.156}]
    assert decoded(b"0", property="glucose", unit="mg/dL") == []
    with pytest.raises(ValueError, match="use closed, open"):
        decoded(b'{"state": 2}', field="state", property="Door")
