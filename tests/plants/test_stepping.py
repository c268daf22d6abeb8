from hypothesis import given, settings
from hypothesis import strategies as st

from petc_master.plants.stepping.limits import next_stop, staleness

LIMIT = st.integers(0, 50)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.integers(0, 300), max_size=8), LIMIT, LIMIT, LIMIT)
def test_steps_keep_every_limit_and_lag_less_than_the_staleness(gaps, low, spare, inner):
    lag = staleness(low, inner)
    high = spare and lag + spare
    time = target = 0
    for gap in gaps:
        target += gap
        while (end := next_stop(time, target, low, high, inner)) != time:
            assert max(low, 1) <= end - time <= (high or target)
            assert end <= target and end % (inner or 1) == 0
            time = end
        assert target - time < max(lag, 1)


def test_a_long_step_is_split_evenly():
    assert next_stop(0, 1001, 0, 1000, 0) == 501
