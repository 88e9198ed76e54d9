import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kps.biosignals.common.sessions import Sessions

SECOND, LENGTH = 1_000_000, 100_000_000


@given(st.lists(st.sets(st.integers(0, 500), min_size=1, max_size=25), min_size=1, max_size=8))
def test_the_periods_do_not_depend_on_how_the_samples_came(chunks):
    whole, pieces, stored, seen = Sessions(), Sessions(), {}, set()
    for chunk in chunks:
        seen |= {at * SECOND for at in chunk}
        pieces.add(np.array(sorted(chunk)) * SECOND)
        for first, last in pieces.take_due(LENGTH):
            stored = {start: held for start, held in stored.items() if not first <= start <= last}
            if held := sorted(at for at in seen if first <= at <= last):
                stored[held[0]] = held
    whole.add(np.array(sorted(seen)))
    expected = [sorted(at for at in seen if a <= at <= b) for a, b in whole.take_due(LENGTH)]
    assert sorted(stored.values()) == expected
