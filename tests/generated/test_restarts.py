import pytest

from tests.generated.restarts import search


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_agents_start_and_restart_in_any_order(seed, tmp_path):
    search(seed, tmp_path)
