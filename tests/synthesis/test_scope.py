"""What may be called global, and what is refused."""

import shutil
import sys
import zipfile

import numpy as np
import pytest
from lxml import etree

from petc_master.errors import InputError
from petc_master.modelica.cache import cached_fmu
from petc_master.studies.synthesis.design import synthesise
from tests import third_party
from tests.synthesis.support import (
    CLOCK,
    designed,
    gammas,
    largest_rise,
    one_loop,
    rates,
    run,
    write,
)

LOCAL = {"synthesis": {"scope": "local"}}
SMOOTH = """
model Smooth
  parameter Real soft = 0;
  parameter Real cubic = 0;
  parameter Real varying = 0;
  input Real u(start = 0);
  output Real y(start = 1, fixed = true);
equation
  der(y) = -y + u + soft * (1e6 * tanh(u / 1e6) - u) - cubic * y ^ 3 + varying * time * y;
end Smooth;
"""


@pytest.fixture(scope="module")
def smooth(tmp_path_factory):
    """As an FMU, which shows no equations."""
    source = tmp_path_factory.mktemp("smooth") / "Smooth.mo"
    source.write_text(SMOOTH)
    return str(shutil.copy(cached_fmu(source), source.with_suffix(".fmu")))


def edited_fmu(source, target, edit):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "modelDescription.xml":
                edit(root := etree.fromstring(content))
                content = etree.tostring(root)
            new.writestr(name, content)
    return str(target)


def scope(folder, document):
    return designed(folder, document)[0].scope


def test_terms_that_are_switched_off_or_unread_leave_a_model_linear(tmp_path):
    assert scope(tmp_path, one_loop("Flawed.mo")) == "global"


@pytest.mark.parametrize("flaw", ["saturation", "dead_zone", "cubic", "bump"])
def test_the_slightest_nonlinear_term_is_not_taken_for_linear(tmp_path, flaw):
    document = one_loop("Flawed.mo", parameters={flaw: 1e-9}) | LOCAL
    synthesis, path = designed(tmp_path, document)
    assert synthesis.scope == "local"
    assert run(path, stop_time=0.1).summary["guarantee"]["level"] == "timing only"


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("-sqrt(2) * own.y / 2**3 + (1 if pi > 3 else 0)", "global"),
        ("-clip(own.y, -1e9, 1e9)", "local"),
        ("-own.y - 1e-20 * own.y**3", "local"),
        ("-own.y if own.y < 50 else 0", "local"),
    ],
)
def test_only_a_plainly_linear_law_is_taken_for_linear(tmp_path, law, expected):
    assert scope(tmp_path, one_loop(law=law) | LOCAL) == expected


def test_a_nonlinear_z_counts(tmp_path):
    document = one_loop("Flawed.mo") | {"performance": {"z": ["sin(a.y)"]}}
    assert (scope(tmp_path, document), scope(tmp_path, document | LOCAL)) == ("global", "local")
    document["performance"]["z"] = ["a.y", "a.energy"]
    assert scope(tmp_path, document) == "regional"


def test_a_nonlinear_plant_is_linearised_at_its_equilibrium(tmp_path):
    # x' = -x - x³ + 6 - 2x - 2 rests at x = 1, with slope -4 before feedback.
    curved = one_loop("Flawed.mo", "4 - 2 * own.y", parameters={"cubic": 1, "x0": 1.05}) | LOCAL
    straight = one_loop(law="-2 * own.y", parameters={"A": [[-4, 0], [0, -1]], "B": [1, 0]})
    synthesis, path = designed(tmp_path, curved)
    assert "the equilibrium with a.x = 1." in synthesis.basis
    assert largest_rise(run(path)) < 1e-12
    expected = gammas(designed(tmp_path, straight)[0])["a"]
    assert gammas(synthesis)["a"] == pytest.approx(expected, rel=2e-3)


def test_a_model_that_fails_at_the_origin_is_linearised_from_where_it_starts(tmp_path):
    (tmp_path / "Tank.mo").write_text(
        """model Tank
          parameter Real y0 = 30;
          input Real u(start = 0);
          output Real y(start = y0, fixed = true);
        equation
          assert(y > 0, "the tank is empty");
          der(y) = u - sqrt(y);
        end Tank;"""
    )
    _, path = designed(tmp_path, one_loop("Tank.mo", "6 - own.y"))
    assert run(path, **{"agents.a.parameters.y0": 6}).summary["guarantee"]["level"] == "proved"
    synthesis = designed(tmp_path, one_loop("Tank.mo", "6 - own.y") | LOCAL)[0]
    assert "the equilibrium with a.y = 4." in synthesis.basis
    np.testing.assert_allclose(rates(synthesis), [[-1.25, -1]])
    with pytest.raises(InputError, match=r"cannot be set up: .*the tank is empty"):
        designed(tmp_path, one_loop("Tank.mo", "6 - own.y", parameters={"y0": 0}))


def test_an_fmu_is_global_only_on_evidence_and_says_so(tmp_path, smooth):
    synthesis = designed(tmp_path, one_loop(smooth))[0]
    assert synthesis.scope == "global"
    assert "evidence and no proof" in synthesis.basis
    for flaw in ({"soft": 1}, {"cubic": 1e-15}):
        assert scope(tmp_path, one_loop(smooth, parameters=flaw)) == "local"
    with pytest.raises(InputError, match=r"changes with time, through der\(y\)"):
        designed(tmp_path, one_loop(smooth, parameters={"varying": 1e-9}))


def test_an_fmu_with_switches_is_local(tmp_path):
    write(tmp_path, {})
    source = tmp_path / "Flawed.mo"  # a time event would make the FMU vary with time
    source.write_text(source.read_text().replace("time > 100", "false"))
    fmu = shutil.copy(cached_fmu(tmp_path / "Flawed.mo"), tmp_path / "Flawed.fmu")
    assert scope(tmp_path, one_loop(str(fmu), parameters={"saturation": 1})) == "local"


def test_differences_give_the_design_of_directional_derivatives(tmp_path, smooth):
    def forget(root):
        del root.find("ModelExchange").attrib["providesDirectionalDerivative"]

    plain = edited_fmu(smooth, tmp_path / "plain.fmu", forget)
    designs = (one_loop(fmu, "4 - 2 * own.y", parameters={"cubic": 1}) for fmu in (smooth, plain))
    exact, differenced = (rates(designed(tmp_path, each)[0]) for each in designs)
    np.testing.assert_allclose(exact, [[-6, -2]], rtol=1e-14)
    np.testing.assert_allclose(differenced, [[-6, -2]], rtol=1e-9)


def test_an_fmu_that_hides_its_states_is_refused(tmp_path, smooth):
    closed = edited_fmu(smooth, tmp_path / "cs.fmu", lambda r: r.remove(r.find("ModelExchange")))
    with pytest.raises(InputError, match=r"agents.a.model: Smooth hides its states"):
        designed(tmp_path, one_loop(closed))


def test_an_openmodelica_fmu(tmp_path):
    document = one_loop(str(third_party.fmu("Mass_Damper")), control={"f": "-2000 * own.y"})
    synthesis, path = designed(tmp_path, document | {"stop_time": 0.2})
    assert synthesis.scope == "global"
    # A mass of 1 kg, with 10 N·s/m, and 10,000 N/m and the law's 2,000 N/m.
    poles = np.linalg.eigvals(rates(synthesis)[:, :2])
    np.testing.assert_allclose(np.poly(poles), [1, 10, 12_000], rtol=1e-9)
    assert largest_rise(run(path)) < 1e-9


def test_an_fmi_3_fmu_with_arrays(tmp_path):
    a = [[0, 1, 0], [-2, -3, 1], [0, 0, -4]]
    parameters = {"A": a, "D": [0] * 9, "x0": [1, 0, -1], "u": [0, 0, 0]}
    document = one_loop(
        str(third_party.fmu("StateSpace", 3)),
        parameters=parameters,
        interface="model-exchange",
        outputs={"y": "y[1]"},
        control={"u[3]": "-5 * own.y"},
    )
    synthesis = designed(tmp_path, document)[0]
    assert synthesis.scope == "global"
    expected = [[0, 1, 0, 0], [-2, -3, 1, 0], [-5, 0, -4, -5]]
    np.testing.assert_allclose(rates(synthesis), expected, atol=1e-14)


RIG = {
    "udp": "127.0.0.1:9",
    "listen": "127.0.0.1:0",
    "send": ["u:float64"],
    "receive": ["y:float64"],
}
UNSEEN = {"B": [1, 0], "A": [[-1, 0], [0, 0.01]]}
REFUSED = {
    "unstable even with no network: it has a pole at 1": one_loop(
        law="2 * own.y", parameters={"B": [1, 0]}
    ),
    "unstable even with no network: it has a pole at 0.01": one_loop(parameters=UNSEEN),
    "does not settle even with no network: it has a pole at 0 ± 1i": one_loop(
        parameters={"A": [[0, 1], [0, 0]]}
    ),
    "does not settle .* pole at 0 that": one_loop(
        parameters={"A": [[-1e6, 1e-5], [0, 0]], "B": [1, 0]}
    ),
    "no equilibrium": one_loop(law="0 * own.y", parameters={"A": [[0, 1], [0, 0]], "load": 1}),
    "control.u: the law reads 'local'": one_loop(law="-local.y"),
    "control.u: the law changes with time, through t,": one_loop(law="-(2 + sin(t)) * own.y"),
    "time, through ref.r,": one_loop(law="ref.r - ref.c * own.y", references={"r": "t", "c": "2"}),
    "'y' has direct feedthrough from the input 'u'": one_loop(
        outputs={"y": "through"}, parameters={"D": 0.1}
    ),
    r"model: the model changes with time, through der\(x\) \(Flawed.mo:16\)": one_loop(
        "Flawed.mo", parameters={"varying": 1e-9}
    ),
    r"the model changes with time, through der\(x\)": one_loop("Flawed.mo", parameters={"late": 1}),
    "model: cannot be linearised": one_loop("Flawed.mo", parameters={"friction": 0.1}) | LOCAL,
    "control: cannot be linearised": one_loop(law="-sign(own.y)"),
    "cannot be linearised: it has a jump, a kink": one_loop(law="-max(own.y, 0)") | LOCAL,
    "no control law depends on a transmitted value": one_loop(law="0"),
    "performance.z: z reads the time": one_loop() | {"performance": {"z": "a.y - t"}},
    "has no variable 'nothing'": one_loop() | {"performance": {"z": "a.nothing"}},
    "rig: hardware has no equations": {
        "stop_time": 1.0,
        "agents": {"a": {"rig": RIG, "outputs": ["y"], "control": {"u": "0"}, "clock": CLOCK}},
    },
    "has no agent": {"stop_time": 1.0, "plants": {"p": {"model": "Integrator"}}},
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_is_outside_the_proof_is_refused_with_the_reason(tmp_path, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        designed(tmp_path, REFUSED[reason])
    assert refusal.value.file.endswith("scenario.toml")
    assert refusal.value.remedy


def test_a_loop_that_is_too_large_is_refused(tmp_path):
    document = one_loop("Integrator", "-sum(own.y - other.y)", count=2501)
    with pytest.raises(InputError, match="too large to synthesise: it has 2,501 agents"):
        designed(tmp_path, document | {"network": {"topology": {"kind": "ring"}}})


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("-agent.local['y']", "reads 'local'"),
        ("-agent.own['y'] * (1 + agent.time)", "changes with time"),
        ("agent.inputs['u'] - agent.own['y']", "has a memory"),
        ("agent.own['x']", "KeyError"),
    ],
)
def test_a_python_law_outside_the_proof_is_refused(tmp_path, body, reason):
    (tmp_path / "law.py").write_text(f"def law(agent):\n    return {body}\n")
    with pytest.raises(InputError, match=reason):
        designed(tmp_path, one_loop(law={"python": "law.py:law"}))


def test_a_missing_solver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r"\[design\]"):
        synthesise("consensus")
