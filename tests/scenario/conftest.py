import pytest

from tests.support import modelica, observer, run


@pytest.fixture(scope="session")
def summing_model(tmp_path_factory):
    """y integrates whichever inputs are driven."""
    return modelica(
        tmp_path_factory.mktemp("models"),
        "Sum",
        'input Real d(unit = "m/s", start = 0), heat(unit = "K", start = 0);'
        "input Integer gear(start = 0); output Real y(start = 0, fixed = true);",
        "der(y) = d + heat + gear;",
    )


@pytest.fixture
def save(tmp_path):
    """Write a text, or call a function with the path."""

    def save(content, name="w.csv"):
        path = tmp_path / name
        content(path) if callable(content) else path.write_text(content, encoding="utf-8")
        return str(path)

    return save


@pytest.fixture
def integral(summing_model):
    """Of a table's column, from the start time to 2 s later."""

    def integral(file, into="d", start=0.0, engine="python", step=0.05, output=None, **keys):
        signal = {"file": file, "column": "wind"} | keys
        document = {
            "start_time": start,
            "stop_time": start + 2,
            "coupling": {"step": step},
            "agents": {"p": observer(summing_model, period=0.5, signals={into: signal})},
        }
        result = run(document, engine=engine, output=output, plot=False)
        return pytest.approx(result.summary["final"]["p"]["y"], abs=1e-9)

    return integral
