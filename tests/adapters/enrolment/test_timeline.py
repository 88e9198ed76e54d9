from datetime import UTC, datetime, timedelta
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from adapters.enrolment.timeline import with_correction, with_period
from ontology import SIB
from ontology.devices import holder

DAYS = [datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=day) for day in range(20)]


@given(st.lists(st.tuples(st.sampled_from(["a", "b", None]), st.integers(0, 9), st.integers(1, 9))))
def test_the_latest_word_on_each_day_counts_and_nothing_overlaps(periods):
    assignments, expected = [], [None] * len(DAYS)
    for subject, first, days in periods:
        assignments = with_period(assignments, SIB.d, subject, DAYS[first], DAYS[first + days])
        expected[first : first + days] = [subject] * days
    assert [holder(assignments, day) for day in DAYS] == expected
    assert all(earlier.end <= later.start for earlier, later in pairwise(assignments))


def test_an_earlier_holder_entered_late_does_not_displace_the_present_one():
    present = with_period([], SIB.d, "b", DAYS[5], None)
    both = with_period(present, SIB.d, "a", DAYS[1], None)
    assert [(each.subject, each.end) for each in both] == [("a", DAYS[5]), ("b", None)]


def _periods(assignments):
    return [(a.subject, DAYS.index(a.start), a.end and DAYS.index(a.end)) for a in assignments]


HANDED_OVER = with_period(with_period([], SIB.d, "a", DAYS[0], None), SIB.d, "b", DAYS[5], None)


@given(st.integers(1, 15), st.integers(1, 15))
def test_a_hand_over_entered_again_ends_as_if_it_had_been_right(mistaken, right):
    first = with_period([], SIB.d, "a", DAYS[0], None)
    entered = with_period(first, SIB.d, "b", DAYS[mistaken], None)
    corrected = with_correction(entered, "b", DAYS[right], None, DAYS[-1])
    corrected = corrected or with_period(entered, SIB.d, "b", DAYS[right], None)
    assert _periods(corrected) == [("a", 0, right), ("b", right, None)]


def test_only_a_future_hand_over_is_cancelled_in_favour_of_the_present_holder():
    assert _periods(with_correction(HANDED_OVER, None, DAYS[5], None, DAYS[4])) == [("a", 0, None)]
    assert with_correction(HANDED_OVER, None, DAYS[5], None, DAYS[6]) is None


def test_a_part_of_the_holders_own_period_moves_nothing():
    assert with_correction(HANDED_OVER, "b", DAYS[7], DAYS[8], DAYS[9]) is None
