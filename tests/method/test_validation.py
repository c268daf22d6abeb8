"""Every check passes on a true export and fails on a doctored one."""

import json
import shutil

import h5py
import pytest

from tests.support import cosim, pair, read_exactly, run


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    run("consensus", {"stop_time": 10.0, "seed": 1}, output=folder, plot=False)
    return folder


@pytest.fixture
def copy(export, tmp_path):
    return shutil.copytree(export, tmp_path / "copy")


def outcomes(*arguments):
    done = cosim("validate", *arguments)
    lines = [line.split("  ") for line in done.stdout.split("\n\n")[0].splitlines()[1:]]
    found = {cells[0]: next(cell.strip() for cell in cells[1:] if cell.strip()) for cells in lines}
    assert done.exit_code == ("FAIL" in found.values())
    return found


def test_consensus_case_passes_every_check():
    assert set(outcomes("--seeds", 2).values()) == {"pass"}


def test_a_true_export_passes(export):
    assert set(outcomes(export).values()) == {"pass"}
    assert "FAIL" not in outcomes(export / "results.h5").values()


def drop_samples(samples, packets):
    samples.loc[(samples.agent == "a3") & samples.time.between(5, 5.02), "time"] = None


def send_between_samples(samples, packets):
    packets.loc[100, "sent"] -= 1e-6


def update_on_arrival(samples, packets):
    packets.loc[100, "processed"] = packets.arrived[100]


def delay_a_packet(samples, packets):
    packets.loc[100, ["arrived", "processed"]] += 0.02


def lose_a_packet(samples, packets):
    packets.loc[100, ["arrived", "processed"]] = None


def send_early(samples, packets):
    samples.loc[samples.index[samples.agent == "a1"][3], "sent"] = 1


def negative_eta(samples, packets):
    samples.loc[5000, "eta"] = -1e-9


def nudge_eta(samples, packets):
    samples.loc[500, "eta"] *= 0.999


def nudge_input(samples, packets):
    samples.loc[500, "u"] += 1e-4


def disagree(samples, packets):
    samples.loc[(samples.agent == "a1") & (samples.time > 9), "y"] += 1


def push_an_output(samples, packets):
    samples.loc[3000, "y"] += 0.1


def blank_an_output(samples, packets):
    samples.loc[3000, "y"] = None


def drop_an_agent(samples, packets):
    samples.loc[samples.agent == "a3", "time"] = None


def cut_the_end(samples, packets):
    samples.loc[samples.time > 9.9, "time"] = None


@pytest.mark.parametrize(
    ("doctor", "check"),
    [
        (drop_samples, "sampling gaps"),
        (drop_an_agent, "sampling gaps"),
        (cut_the_end, "sampling gaps"),
        (cut_the_end, "the result is whole"),
        (blank_an_output, "the result is whole"),
        (send_between_samples, "transmissions fall on samples"),
        (update_on_arrival, "updates fall on samples"),
        (delay_a_packet, "total delay ≤ τ_MAD"),
        (lose_a_packet, "total delay ≤ τ_MAD"),
        (send_early, "inter-event times ≥ τ_MIET"),
        (negative_eta, "η ≥ 0"),
        (nudge_eta, "η and decisions follow the trigger"),
        (nudge_input, "inputs follow the control laws"),
        (disagree, "consensus"),
        (push_an_output, "U never rises"),
    ],
)
def test_doctored_csv_fails(copy, doctor, check):
    paths = copy / "samples.csv", copy / "packets.csv"
    tables = [read_exactly(path) for path in paths]
    doctor(*tables)
    for table, path in zip(tables, paths, strict=True):
        table.dropna(subset=table.columns[:1]).to_csv(path, index=False)
    (copy / "results.h5").unlink()
    assert outcomes(copy)[check] == "FAIL"


@pytest.mark.parametrize("name", ["gamma", "c", "tau_max", "tau_mad"])
def test_doctored_constants_fail(copy, name):
    manifest = json.loads((copy / "run.json").read_text())
    manifest["agents"]["a2"]["design"][name] *= 1.1
    (copy / "run.json").write_text(json.dumps(manifest))
    assert outcomes(copy)["the paper's γ, c, τ_max, τ_MAD"] == "FAIL"


def test_doctored_hdf5_fails_alone_and_beside_the_csv(copy):
    with h5py.File(copy / "results.h5", "r+") as file:
        file["samples/eta"][3000] += 1
    assert outcomes(copy / "results.h5")["U never rises"] == "FAIL"
    assert outcomes(copy)["CSV and HDF5 agree"] == "FAIL"


def test_ten_times_the_gain_keeps_the_timing_and_fails_consensus(tmp_path):
    overrides = {"stop_time": 3.0, "defaults.control.u": "-10 * sum(own.y - other.y)"}
    run("consensus", overrides, output=tmp_path, plot=False)
    found = outcomes(tmp_path)
    assert (found["total delay ≤ τ_MAD"], found["consensus"]) == ("pass", "FAIL")


@pytest.mark.parametrize(
    "overrides",
    [
        {"stop_time": 0.1},
        {"stop_time": 5.0, "defaults.control.u": "-0.1 * sum(own.y - other.y)"},
        {"stop_time": 5.0, "defaults.trigger": {"kind": "send_on_delta", "delta": 0.15}},
        {
            "agents.b.parameters.x0": 1,
            "initial_estimates": "zero",
            "network.delay": {"kind": "constant", "value": 0.002},
        },
    ],
)
def test_consensus_is_not_failed_where_nothing_promised_it(tmp_path, overrides):
    run(pair(), overrides, output=tmp_path, plot=False)
    found = outcomes(tmp_path)
    assert "FAIL" not in found.values()


def test_v_is_not_assumed_for_the_users_own_constants(tmp_path):
    run(
        pair(),
        {"defaults.trigger": {"kind": "dynamic", "gamma": 4.5, "mu": 1.7}},
        output=tmp_path,
        plot=False,
    )
    assert outcomes(tmp_path)["U never rises"] == "skip"


@pytest.mark.parametrize(
    "path", ["final.a1.y", "metrics.packets", "metrics.shortest_inter_event_time"]
)
def test_a_doctored_summary_fails(copy, path):
    summary = table = json.loads((copy / "summary.json").read_text())
    *parents, key = path.split(".")
    for parent in parents:
        table = table[parent]
    table[key] += 1
    (copy / "summary.json").write_text(json.dumps(summary))
    assert outcomes(copy)["the result is whole"] == "FAIL"
