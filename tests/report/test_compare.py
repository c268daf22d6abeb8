import re

import numpy as np
import pytest

from petc_master import RunError
from petc_master.results.result import record_of
from petc_master.studies.report.comparison import compare, labelled
from tests.report.support import Page
from tests.support import DATA, cosim, pair, run

PERIODIC = {"defaults.trigger": {"kind": "periodic", "period": 0.02}}


def test_the_table_and_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = {"dynamic/out": run(pair(), output="dynamic/out", plot=False)}
    results["periodic/out"] = run(pair(), PERIODIC, output="periodic/out", plot=False)
    done = cosim("compare", "dynamic/out", "periodic/out/results.h5", "-o", "both.html")
    header, *rows = (re.split(r"\s{2,}", line) for line in done.stdout.splitlines()[:3])
    page = Page(tmp_path / "both.html")
    for row, (label, result) in zip(rows, results.items(), strict=True):
        cells = dict(zip(header, row, strict=True))
        assert (cells["run"], int(cells["packets"])) == (label, len(result.packets))
        assert int(cells["transmissions"]) == result.samples.sent.sum()
        y = result.samples.pivot(index="time", columns="agent", values="y").interpolate("index")
        integral = np.trapezoid(abs(y.a - y.b) / np.sqrt(2), y.index)
        assert float(cells["integrated error"]) == pytest.approx(integral, rel=5e-3)
        assert "\n".join(row) in page.text
    assert list(page.plots) == ["Error", "Traffic", "Outputs", "Inputs"]
    assert "like for like" not in done.stdout

    assert cosim("compare", "dynamic/out", "periodic/out", "-o", "both.html").exit_code == 2
    assert "two results or more" in cosim("compare", "dynamic/out").output


def test_unlike_and_incomplete_runs_are_told_apart():
    with pytest.raises(RunError) as failure:
        run(pair(), PERIODIC | {"defaults.control.u": "1e12 * own.y"})
    longer = run(pair(), {"start_time": 1, "stop_time": 2.5, "performance.z": ["a.y"]})
    results = [run(pair()), longer, failure.value.result]
    comparison = compare(labelled(list(map(record_of, results))))
    assert [row["run"] for row in comparison.rows] == [f"scenario ({k})" for k in (1, 2, 3)]
    assert comparison.rows[2]["transmissions"] is comparison.rows[2]["final_error"] is None
    incomplete, spans, errors = comparison.notes
    assert "(3) is incomplete" in incomplete and "1 to 2.5 s" in spans and "z = a.y" in errors
    for line, result in zip(comparison.figure().axes[-1].lines, results, strict=True):
        assert line.get_ydata()[-1] == result.samples.sent.sum()


def test_stored_results_of_both_formats(tmp_path):
    stored = DATA / "format_1" / "csv", DATA / "format_2" / "results.h5"
    done = cosim("compare", *stored, "-o", tmp_path / "c.html")
    assert done.exit_code == 0, done.output
    assert {"csv", "format_2"} <= set(Page(tmp_path / "c.html").texts)
