"""Components of the real standard library, version 4, where MODELICAPATH names it."""

import math

import numpy as np
import pytest
from scipy.linalg import expm


@pytest.fixture(autouse=True)
def real_library(installed_library, monkeypatch):
    if not installed_library:
        pytest.skip("MODELICAPATH does not name the Modelica Standard Library")
    monkeypatch.setenv("MODELICAPATH", installed_library)


def test_a_geared_motor(load):
    model = (
        load("""model M
      import Modelica.Electrical.Analog.*;
      import Modelica.Mechanics.Rotational.Components.*;
      Sources.ConstantVoltage supply(V = 6);
      Basic.Resistor wire(R = 3);
      Basic.Inductor coil(L = 0.2);
      Basic.RotationalEMF emf(k = 0.4);
      Basic.Ground ground;
      Inertia rotor(J = 0.02), load(J = 1);
      IdealGear gear(ratio = 4);
    equation
      connect(supply.p, wire.p); connect(wire.n, coil.p); connect(coil.n, emf.p);
      connect(emf.n, supply.n); connect(supply.n, ground.p); connect(emf.flange, rotor.flange_a);
      connect(rotor.flange_b, gear.flange_a); connect(gear.flange_b, load.flange_a);
    end M;""")
        .initialise()
        .step(1)
    )
    rates = np.array([[-3 / 0.2, -1.6 / 0.2, 6 / 0.2], [1.6 / 1.32, 0, 0], [0, 0, 0]])
    assert [model["coil.i"], model["load.w"]] == pytest.approx(expm(rates)[:2, 2], rel=1e-8)


def test_friction_diodes_tables_and_sampled_blocks(load):
    model = (
        load("""model M
      import Modelica.Blocks;
      import Modelica.Electrical.Analog;
      import Modelica.Mechanics.Rotational;
      Rotational.Components.Inertia wheel(J = 2, w(start = 1, fixed = true));
      Rotational.Components.BearingFriction bearing(tau_pos = [0, 1]);
      Analog.Sources.SineVoltage mains(V = 1, f = 1);
      Analog.Ideal.IdealDiode diode(Ron = 0, Goff = 0);
      Analog.Basic.Resistor load(R = 1);
      Analog.Basic.Ground ground;
      Blocks.Sources.CombiTimeTable ramp(table = [0, 0; 1, 2]);
      Blocks.Nonlinear.FixedDelay late(delayTime = 0.5);
      Blocks.Discrete.ZeroOrderHold hold(samplePeriod = 0.4);
      Real charge;
    equation
      connect(wheel.flange_b, bearing.flange_a);
      connect(mains.p, diode.p); connect(diode.n, load.p); connect(load.n, mains.n);
      connect(mains.n, ground.p); der(charge) = load.i;
      connect(ramp.y[1], late.u); connect(late.y, hold.u);
    end M;""")
        .initialise()
        .step(3)
    )
    expected = {"wheel.phi": 1, "bearing.locked": 1, "charge": 3 / math.pi, "hold.y": 4.6}
    assert model.read(expected) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("steps", [1, 997, 1000])
def test_a_diode_bridge_wherever_the_samples_fall(load, steps):
    model = load("model M extends Modelica.Electrical.Analog.Examples.Rectifier; end M;")
    assert model.initialise().run(0.1, steps)["uDC"] == pytest.approx(517.029, rel=1e-4)
