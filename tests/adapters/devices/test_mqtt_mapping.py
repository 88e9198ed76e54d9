import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.devices.connections import connection_of
from adapters.devices.mqtt.decoder import Decoder
from ontology import Device, properties
from sib import BadInput, to_datetime

NOW = datetime(2026, 1, 10, 11, tzinfo=UTC)
WEIGHT = {"field": "w", "property": "BodyWeight", "unit": "lb"}
MOTION = {"property": "acceleration", "unit": "g", "stream": True, "rate_hz": 100}


def decoder(*measures, **mapping):
    connection = {"topic": "t", "measures": measures, **mapping}
    return Decoder(connection_of(Device(id="d", kind="mqtt", connection=connection)))


def decode(decoder, message, now=NOW, **options):
    return decoder.decode(json.dumps(message).encode(), now, ZoneInfo("Europe/Rome"), **options)


def test_every_property_of_the_ontology_can_be_mapped_spot_or_stream():
    for known in properties().values():
        measure = {"property": known.iri, "unit": known.symbol}
        decoded = decode(decoder(measure, measure | {"stream": True}), 1.5)
        assert decoded.spots[0][0].values == {known.iri: 1.5}
        assert decoded.signals[0].values.tolist() == [1.5]


@pytest.mark.parametrize(
    "time", [1768035600, 1768035600000, "1768035600", "2026-01-10T09:00Z", "2026-01-10 10:00"]
)
def test_times_and_nested_fields(time):
    mapping = decoder(WEIGHT | {"field": "data.0.w"}, time="at")
    ((reading, taken),) = decode(mapping, {"at": time, "data": [{"w": "150"}]}, retained=True).spots
    assert ([*reading.values.values()], taken) == ([68.0388555], NOW - timedelta(hours=2))


def test_a_message_of_unknown_age_is_not_shown_as_new():
    mapping = decoder(WEIGHT, time="at")
    assert decode(mapping, {"at": 1234, "w": 150}, retained=True).spots == []
    ((reading, taken),) = decode(mapping, {"at": 1234, "w": 150}).spots
    assert (reading.flags, taken) == (("clock-unset",), NOW)


@pytest.mark.parametrize("pulse", [0, None])
def test_a_lost_pulse_is_no_value(pulse):
    measure = {"field": "hr", "property": "pulse"}
    decoded = decode(decoder(measure, measure | {"stream": True}), {"hr": pulse})
    assert decoded.spots == decoded.signals == []


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"field": ["a", "b", "c"]}, {"a": [0, 0], "b": [0, 0], "c": [1, 2]}),
        ({"channels": ["x", "y", "z"]}, [[0, 0, 1], [0, 0, 2]]),
    ],
)
def test_batches_without_times_follow_on_evenly(measure, message):
    mapping = decoder(MOTION | measure)
    arrivals = (NOW + timedelta(milliseconds=ms) for ms in (0, 55, 56, 9000))
    signals = [decode(mapping, message, arrival).signals[0] for arrival in arrivals]
    assert signals[0].channels == ["x", "y", "z"]
    assert signals[0].values[:, 2].tolist() == [9.80665, 19.6133]
    assert set(np.diff(np.concatenate([s.times for s in signals[:3]])).astype(int)) == {10_000}
    assert to_datetime(signals[3].times[-1]) == NOW + timedelta(seconds=9)


@pytest.mark.parametrize(
    ("measure", "mapping", "said"),
    [
        ({"property": "Wight"}, {}, "not a property: use one of .*BodyWeight"),
        ({"property": "BodyWeight"}, {}, "needs a known \"unit\": such as 'kg'"),
        (WEIGHT | {"unit": "stone"}, {}, "use one of kg, lb"),
        (WEIGHT | {"rate_hz": 1}, {}, "stream"),
        (WEIGHT | {"feild": "w"}, {}, "feild"),
        (WEIGHT, {"topic": "a/#/b"}, "whole level"),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_fix(measure, mapping, said):
    with pytest.raises(BadInput, match=said):
        decoder(measure, **mapping)


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=4) | st.just(1768035600),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("wabt"), inner),
    max_leaves=8,
)


@given(JSON)
def test_any_message_gives_finite_values_or_is_refused(message):
    with suppress(ValueError):
        decoded = decode(decoder(WEIGHT, MOTION | {"field": ["a", "b"]}, time="t"), message)
        assert all(np.isfinite([*reading.values.values()]).all() for reading, _ in decoded.spots)
        assert not any(np.isinf(signal.values).any() for signal in decoded.signals)
