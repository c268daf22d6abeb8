import pytest

from tests.generated import loops


@pytest.mark.parametrize("seed", [*range(8), 961489004])
def test_a_generated_loop(seed, tmp_path):
    assert loops.search(seed, tmp_path).endswith("solved")
