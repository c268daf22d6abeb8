import pytest

from tests.hil.support import target


@pytest.fixture(scope="module")
def slave(tmp_path_factory):
    """An integrator behind DCP, which each test must leave ready for the next."""
    folder = tmp_path_factory.mktemp("slave")
    with target(folder, "--listen=0", "--timeout=0.2", "--safe=u=-1") as process:
        process.description = folder / "Integrator.dcpx"
        yield process
