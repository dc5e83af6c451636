from itertools import accumulate, pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.pulses.segments import segments


@settings(max_examples=500)
@given(
    st.lists(st.tuples(st.integers(0, 300), st.integers(1, 90)), min_size=1, max_size=6),
    st.integers(0, 200),
    st.integers(1, 70),
    st.sampled_from([1, 2, 16]),
    st.sampled_from([None, 1, 3]),
)
def test_segments_cover_the_shot_within_the_limits(steps, tail, shortest, granularity, units):
    edges = list(accumulate(time for step in steps for time in step))
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    unit = units and units * granularity
    cut = segments(
        spans, edges[-1] + tail, shortest=shortest, granularity=granularity, wait_unit=unit
    )

    assert cut[0].start == 0
    assert edges[-1] + tail <= cut[-1].end < edges[-1] + tail + shortest + 2 * granularity
    assert all(a.end == b.start for a, b in pairwise(cut))
    assert all(s.length >= shortest and s.length % granularity == 0 for s in cut)
    assert all(s.busy or s.length % (unit or granularity) == 0 for s in cut)
    for start, end in spans:
        assert any(s.busy and s.start <= start and end <= s.end for s in cut)


def test_a_long_wait_is_not_sampled():
    cut = segments([(5, 10), (10**9, 10**9 + 9)], 10**9 + 9, shortest=2400, wait_unit=2400)
    assert sum(segment.length for segment in cut if segment.busy) < 3 * 2400
