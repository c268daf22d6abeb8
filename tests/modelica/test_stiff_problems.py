"""The classic stiff problems, against the values of the Test Set for IVP Solvers (Mazzia and
Magherini, University of Bari). Each is scaled to end at 1 s, and rests while another runs."""

import pytest

from tests.support import ENGINES, modelica, observer, run

DECLARATIONS = """parameter Real robertson = 0, hires = 0, oregonator = 0, van_der_pol = 0;
output Real r[3](start = {1, 0, 0}, nominal = {1e-6, 1e-10, 1}), o[3](start = {1, 2, 3});
output Real h[8](start = {1, 0, 0, 0, 0, 0, 0, 0.0057}), v[2](start = {2, 0});
Real bound = 280 * h[6] * h[8] - 1.81 * h[7];
Real slow = 0.04 * r[1] - 1e4 * r[2] * r[3], fast = 3e7 * r[2] ^ 2;"""
EQUATIONS = """der(r) = robertson * {-slow, slow - fast, fast};
der(h) = hires * {
  -1.71 * h[1] + 0.43 * h[2] + 8.32 * h[3] + 0.0007, 1.71 * h[1] - 8.75 * h[2],
  -10.03 * h[3] + 0.43 * h[4] + 0.035 * h[5], 8.32 * h[2] + 1.71 * h[3] - 1.12 * h[4],
  -1.745 * h[5] + 0.43 * (h[6] + h[7]),
  -bound + 0.69 * h[4] + 1.71 * h[5] - 0.43 * h[6] - 1.12 * h[7], bound, -bound};
der(o) = oregonator * {
  77.27 * (o[2] + o[1] * (1 - 8.375e-6 * o[1] - o[2])), (o[3] - (1 + o[1]) * o[2]) / 77.27,
  0.161 * (o[1] - o[3])};
der(v) = van_der_pol * {v[2], 1e6 * ((1 - v[1] ^ 2) * v[2] - v[1])};"""
# The variable, the end of the problem's own time, and the values there.
PROBLEMS = {
    "robertson": ("r", 1e11, [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505]),
    "hires": (
        "h",
        321.8122,
        [
            *(7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5),
            *(1.175651343283149e-3, 2.386356198831331e-3, 6.238968252742796e-3),
            *(2.849998395185769e-3, 2.850001604814231e-3),
        ],
    ),
    "oregonator": ("o", 360, [1.000814870318523, 1228.178521549917, 132.0554942846706]),
    "van_der_pol": ("v", 2, [1.706167732170483, -0.8928097010247975]),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return modelica(tmp_path_factory.mktemp("stiff"), "Classics", DECLARATIONS, EQUATIONS)


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_published_values(model, problem, interface):
    variable, end, published = PROBLEMS[problem]
    for engine, period in zip(ENGINES, (1, 0.01), strict=True):
        agent = observer(model, [variable], period, parameters={problem: end}, interface=interface)
        result = run({"stop_time": 1, "agents": {"a": agent}}, engine=engine)
        found = list(result.summary["final"]["a"].values())
        assert found == pytest.approx(published, rel=1e-6, abs=0)
