from contextlib import closing

import pytest

from petc_master.plants.trials import running
from tests.plants.support import members, opener, pack
from tests.plants.warm import Nursery


@pytest.fixture(scope="session")
def nursery():
    with closing(Nursery()) as nursery:
        yield nursery


@pytest.fixture(autouse=True)
def warm_trials(nursery, monkeypatch):
    """A file whose trials are to start processes of their own overrides this."""
    monkeypatch.setattr(running, "Child", nursery.child)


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
