import pytest

from tests.plants.support import members, opener, pack


@pytest.fixture
def quirky(tmp_path):
    """A call that builds the quirky FMU, and gives its path."""

    def build(quirk="sound", version=2, **options):
        return pack(tmp_path / f"{quirk}{version}.fmu", members(quirk, version, **options))

    return build


@pytest.fixture
def open_plant():
    with opener() as call:
        yield call
