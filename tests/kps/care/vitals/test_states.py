from kps.care.vitals.processor import processor
from ontology import Namespace, Observation, Patient
from ontology.alarm_rules import alarm_rules
from sib.testing import FakeSpace
from tests.support.manual import ROOT

HOME = Namespace("https://example.org/ambient-living#")


def test_a_sensor_that_repeats_its_state_does_not_change_whether_somebody_is_home():
    packs = [(ROOT / "examples" / "ambient-living.ttl").read_text()]
    with FakeSpace(processor, packs=packs) as space:

        def is_unattended_after(**values):
            space.advance(300)
            for name, value in values.items():
                whose = {"subject": "a", "observed_property": HOME[name]}
                space.publish(Observation(**whose, value=value, time=space.now))
            return bool(space.query(alarm_rules()[HOME.StoveOnAndNobodyHome].armed_subjects()))

        space.publish(Patient(id="a"))
        assert is_unattended_after(Stove=1, Door=0, Motion=0)
        assert is_unattended_after(Motion=0)
        assert not is_unattended_after(Motion=1)
        assert not is_unattended_after(Motion=0)
        assert not is_unattended_after(Door=0)
