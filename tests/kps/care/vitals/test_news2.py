import pytest

from kps.care.vitals.science.news2 import band_of, points, response

WELL = {
    "breathing_rate": 16,
    "spo2": 98,
    "oxygen": False,
    "systolic": 120,
    "pulse": 70,
    "consciousness": "alert",
    "temperature": 37,
}
CHART = {
    "breathing_rate": {8: 3, 9: 1, 11: 1, 12: 0, 20: 0, 20.4: 0, 20.5: 2, 24: 2, 25: 3},
    "spo2": {91: 3, 92: 2, 93: 2, 94: 1, 95: 1, 96: 0},
    "systolic": {90: 3, 91: 2, 100: 2, 101: 1, 110: 1, 111: 0, 219: 0, 220: 3},
    "pulse": {40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3},
    "temperature": {35: 3, 35.1: 1, 36: 1, 36.1: 0, 38: 0, 38.05: 1, 39: 1, 39.1: 2},
    "oxygen": {False: 0, True: 2},
    "consciousness": {"alert": 0, "confused": 3, "unresponsive": 3},
}


@pytest.mark.parametrize("name", CHART)
def test_each_edge_of_the_chart(name):
    assert {value: points({name: value})[name] for value in CHART[name]} == CHART[name]


@pytest.mark.parametrize(
    ("oxygen", "expected"),
    [(False, [3, 2, 2, 1, 1, 0, 0, 0, 0, 0, 0, 0]), (True, [3, 2, 2, 1, 1, 0, 0, 1, 1, 2, 2, 3])],
)
def test_the_second_scale(oxygen, expected):
    saturations = [83, 84, 85, 86, 87, 88, 92, 93, 94, 95, 96, 97]
    assert [points({"spo2": s, "oxygen": oxygen}, 2)["spo2"] for s in saturations] == expected


def test_the_response_and_that_an_incomplete_score_is_never_low():
    assert response(points({**WELL, "pulse": 125, "oxygen": True})) == "low"
    assert response(points({**WELL, "pulse": 131})) == "urgent"
    assert response(points({"pulse": 125, "oxygen": True, "spo2": 95})) == "urgent"
    assert response(points({"pulse": 125, "oxygen": True, "spo2": 90})) == "emergency"
    assert response(points({"pulse": 70})) is None


@pytest.mark.parametrize("name", ["breathing_rate", "spo2", "systolic", "pulse", "temperature"])
def test_no_value_in_a_band_has_other_points(name):
    values = [step / 20 for step in range(5000)]
    for value in values[::37]:
        low, high = band_of(name, value)
        inside = [each for each in values if low <= each <= high]
        assert value in inside
        assert points({name: inside[0]}) == points({name: inside[-1]})
