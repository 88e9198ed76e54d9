import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kps.care.activity.science.intensity import WINDOWS, Method, Span, smooth, spans
from kps.care.activity.science.progress import Levels, Progress
from kps.common.timing import SECOND

methods = st.builds(
    Method, filter=st.sampled_from(["median", "mean"]), window=st.sampled_from(WINDOWS)
)


@st.composite
def levels(draw):
    """Spells of one level, some with a gap before them."""
    spell = st.tuples(st.sampled_from([1, 1, 2, 40]), st.integers(1, 90), st.integers(0, 12))
    spells = draw(st.lists(spell, min_size=1, max_size=8))
    steps = [step for pause, length, _ in spells for step in (pause, *[1] * (length - 1))]
    vmu = [level / 100 for _, length, level in spells for _ in range(length)]
    return np.cumsum(steps) * SECOND, np.array(vmu)


@given(levels(), methods)
def test_the_filter_is_centred_and_shrinks_at_gaps_and_ends(level, method):
    times, vmu = level
    half, average = method.window // 2, getattr(np, method.filter)
    plain = [
        average(run[max(0, at - half) : at + half + 1])
        for run in np.split(vmu, np.flatnonzero(np.diff(times) > 3 * SECOND) + 1)
        for at in range(len(run))
    ]
    np.testing.assert_allclose(smooth(times, vmu, method), plain, atol=1e-9)


@given(levels(), methods, st.integers(1, 70))
def test_the_intervals_are_the_same_however_the_samples_arrive(level, method, size):
    times, vmu = level
    progress, found = Progress.over(0, 10_000 * SECOND), {}
    for count in (*range(size, len(times), size), len(times)):
        seen = (times >= progress.context) & (np.arange(len(times)) < count)
        arrived = Levels.of({"urn:s": (times[seen], vmu[seen])})
        for interval in progress.advance(arrived, method, to_the_end=count == len(times)):
            found[interval.start] = Span(*interval[:3])
    assert list(found.values()) == spans(times, vmu, method)


@pytest.mark.parametrize(
    ("vmu", "high"), [([0.06] * 2, False), ([0.05, 0.07], False), ([0.06, 0.07], True)]
)
@pytest.mark.parametrize("filter_", ["median", "mean"])
def test_the_threshold_itself_is_low(vmu, high, filter_):
    found = spans(np.arange(2) * SECOND, np.array(vmu), Method(filter=filter_))
    assert found == [Span(0, 2 * SECOND, high)]


def test_a_gap_is_neither_class():
    found = spans(np.array([0, 1, 100, 101]) * SECOND, np.zeros(4), Method())
    assert [(span.start / SECOND, span.end / SECOND) for span in found] == [(0, 2), (100, 102)]
