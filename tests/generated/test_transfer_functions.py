import pytest

from tests.generated import transfer_functions


@pytest.mark.parametrize("seed", [*range(14), 435, 455, 923443150])
def test_a_generated_system(seed, tmp_path):
    assert "spare state" not in transfer_functions.search(seed, tmp_path)
