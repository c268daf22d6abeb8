import pytest

from tests.generated.proofs import search


@pytest.mark.parametrize("seed", [102, 103])
def test_what_is_proved_of_a_drawn_loop_is_true(seed, tmp_path):
    assert search(seed, tmp_path) in ("global", "regional")
