import json

import numpy as np
import pytest

from petc_master import RunError
from petc_master.results.pictures.courses import error_of
from petc_master.results.record import read_records
from petc_master.results.result import record_of
from petc_master.studies.report.charts import Charts
from petc_master.studies.report.medium import medium_charts
from petc_master.studies.report.topology import topology_figure
from petc_master.studies.validation.suite import validate
from tests.report.support import Page, page_of, ring
from tests.support import cosim, run


def data_of(panel):
    return [renderer.data_source.data for renderer in panel.plot.renderers]


def charts_of(result):
    record = record_of(result)
    charts = Charts(record, error_of(record.history))
    found = dict(charts.of_agents())
    return found | dict(medium_charts(record.history, charts.sheet, charts.agents))


def test_the_consensus_case_shows_everything(tmp_path):
    run("consensus", {"stop_time": 1}, output=tmp_path, plot=False)
    page = page_of(tmp_path)
    assert [*page.pictures, *page.plots] == [
        *("Topology", "Outputs", "Error", "Inputs", "Transmissions", "Inter-event times"),
        *("Delays", "Trigger variable η", "Storage function U"),
    ]
    assert "All checks that apply pass. Guarantee: proved." in page.text
    for name, finding in validate(read_records(tmp_path)).items():
        assert f"{name}\n{finding.outcome}\n{finding.detail}" in page.text
    assert not {"link", "iframe"} & set(page.tags)

    (tmp_path / "report.html").write_text("mine")
    assert cosim("report", tmp_path / "results.h5").exit_code == 2
    assert (tmp_path / "report.html").read_text() == "mine"
    assert "there is no such result" in cosim("report", tmp_path / "gone").output


def test_the_marks_are_the_data_and_losses_are_told():
    loss = {"kind": "independent", "probability": 0.2}
    result = run("consensus", {"stop_time": 2, "network.loss": loss})
    charts, packets = charts_of(result), result.packets
    (in_milliseconds, relative), caption = charts["Delays"]
    used = packets.dropna()
    delays = (used.processed - used.sent).to_numpy()
    limits = np.where(used.sender.isin(["a1", "a4", "a6", "a7"]), 0.016152, 0.012390)
    assert data_of(in_milliseconds)[0]["x"] == pytest.approx(used.sent)
    assert data_of(in_milliseconds)[0]["y"] == pytest.approx(delays * 1e3)
    assert data_of(relative)[0]["y"] == pytest.approx(delays / limits, rel=1e-4)
    assert f"red crosses: {packets.arrived.isna().sum()}." in caption

    sent = result.samples.query("sent == 1")
    gaps, *limits = data_of(charts["Inter-event times"][0][0])
    assert gaps["y"] == pytest.approx(sent.groupby("agent").time.diff().dropna())
    by_owner = {each["who"][0] + 1: each["y"][0] for each in limits}
    assert by_owner == {k: 0.07 if k in (1, 4, 6, 7) else 0.05 for k in range(1, 9)}
    (marks,) = data_of(charts["Transmissions"][0][0])
    assert marks["x"] == pytest.approx(sent.time)
    assert list(marks["y"]) == list(sent.agent.str[1:].astype(int) - 1)


def test_a_mediums_bars_are_its_frames():
    result = run("consensus_can", {"stop_time": 0.3})
    charts, frames = charts_of(result), result.frames
    bars = data_of(charts["Medium"][0][0])[1]
    first = frames[frames.queued == 0]
    assert bars["name"] == list(first.sender)
    assert bars["ended"] == pytest.approx(first.ended * 1e3)
    longest = (frames.ended - frames.queued).groupby(frames.sender).max()
    assert data_of(charts["Frame delays"][0][0])[0]["y"] == pytest.approx(longest * 1e3)


def test_a_thousand_agents_make_a_modest_page(tmp_path):
    result = run(ring(1000, 0.03), output=tmp_path, formats=["hdf5"], plot=False)
    page = page_of(tmp_path)
    assert page.size < 4_000_000
    assert page.tags.count("tr") < 60
    assert len(page.pictures["Topology"]) < 50
    places = topology_figure(record_of(result).history)[0].axes[0].collections[1].get_offsets()
    radii = np.hypot(*places.data.T)
    assert radii == pytest.approx(radii.mean(), rel=0.02)


def test_a_failed_run_says_so_first(tmp_path):
    document = ring(3, 5, control={"u": "1e6 * own.y"}, trigger={"kind": "every_sample"})
    with pytest.raises(RunError):
        run(document, output=tmp_path)
    page = page_of(tmp_path)
    assert page.text.index("This result is incomplete (failed)") < page.text.index("Summary")
    assert "Outputs" in page.plots and (tmp_path / "overview.png").exists()


def test_a_run_that_was_killed_before_its_first_row(tmp_path):
    run(ring(3, 0.01), output=tmp_path, formats=["csv"], plot=False)
    (tmp_path / "summary.json").write_text(
        json.dumps({"status": "interrupted", "reason": "killed"})
    )
    for table in tmp_path.glob("*.csv"):
        table.write_text(table.read_text().splitlines()[0] + "\n")
    page = page_of(tmp_path)
    assert "This result is incomplete (interrupted): killed" in page.text
    assert (list(page.pictures), page.plots) == (["Topology"], {})


def test_a_real_time_run_counts_lateness_in_its_delays():
    result = run(ring(3, 0.05), realtime=True)
    charts, late = charts_of(result), result.samples.set_index(["agent", "time"])
    expected = [
        (each.processed + late.lateness[each.receiver, each.processed])
        - (each.sent + late.lateness[each.sender, each.sent] - late.age[each.sender, each.sent])
        for each in result.packets.dropna().itertuples()
    ]
    assert data_of(charts["Delays"][0][0])[0]["y"] / 1e3 == pytest.approx(expected, abs=1e-12)
    assert [panel.label for panel in charts["Real time"][0]] == ["lateness [s]", "age [s]"]


def test_plants_with_no_agent(tmp_path):
    plant = {"model": "Integrator", "signals": {"u": "cos(2 * t)"}, "record": ["y"]}
    document = {"stop_time": np.pi / 2, "plants": {"p": plant}, "performance": {"z": "p.y"}}
    run(document, output=tmp_path, plot=False)
    assert cosim("report", tmp_path, "-o", tmp_path / "new" / "p.html").exit_code == 0
    page = Page(tmp_path / "new" / "p.html")
    assert list(page.plots) == ["Error", "Plant variables"]
    assert "p.y" in page.texts
    assert "L2 gain\n0.5 for these signals" in page.text
