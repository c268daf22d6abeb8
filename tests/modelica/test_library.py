"""Finding an installed standard library, and its tables. A small stand-in has the real one's
layout and external functions; test_real_library.py tries the real one."""

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator, RegularGridInterpolator
from scipy.io import savemat

import petc_master
from petc_master.errors import InputError
from petc_master.modelica.cache import cached_fmu
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.flattening.interpolation import patches, polynomials
from petc_master.modelica.reading.sources import read_sources, source_files
from petc_master.modelica.reading.table_files import read_table
from petc_master.modelica.structure.system import System
from petc_master.results.guarantee.fingerprint import fingerprint
from tests.modelica.harness import build, write


def library(folder, version):
    top = f"{folder}/Modelica {version}"
    return {
        f"{top}/package.mo": f"package Modelica constant Real v = {version[0]}; end Modelica;",
        f"{top}/Broken.mo": "never read",
        f"{top}/Parts/package.mo": "within Modelica; package Parts end Parts;",
        f"{top}/Parts/Pipe.mo": "within Modelica.Parts; model Pipe\nstream Real h; end Pipe;",
    }


USER = "model M Modelica.SIunits.Mass m = 1; constant Real v = Modelica.v; {} end M;"


def version_used(folder, libraries=(), text=""):
    write(folder, {"work/M.mo": USER.format(text)})
    model = flatten(read_sources(folder / "work/M.mo", [folder / name for name in libraries]), None)
    return next(float(v.binding) for v in model.variables if v.name == "v")


def test_the_library_is_found_in_every_place_and_in_its_version(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"no standard library(.|\n)*MODELICAPATH"):
        version_used(tmp_path)
    write(tmp_path, library(".openmodelica/libraries", "1.0.0+maint.om"))
    assert version_used(tmp_path) == 1
    write(tmp_path, library("path", "3.2.3") | library("path", "4.0.0") | library("own", "2.2"))
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "path"))
    assert version_used(tmp_path) == 4
    assert version_used(tmp_path, text='annotation(uses(Modelica(version = "3.2.2")));') == 3
    assert version_used(tmp_path, ["own"]) == version_used(tmp_path, ["own/Modelica 2.2"]) == 2
    assert source_files(tmp_path / "work/M.mo", [tmp_path / "own"]) == [tmp_path / "work/M.mo"]


def test_a_stored_run_keeps_to_the_library_that_lay_beside_its_model(tmp_path, monkeypatch):
    write(tmp_path, library("work", "3.2.3") | library("path", "4.0.0"))
    plant = "stop_time = 0.1\n[plants.p]\nmodel = 'M.mo'\nrecord = ['y']\n[coupling]\nstep = 0.1"
    write(tmp_path, {"work/M.mo": USER.format("output Real y = v;"), "work/s.toml": plant})
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "path"))
    petc_master.simulate(petc_master.load(tmp_path / "work/s.toml"), output=tmp_path / "out")

    def version_in_a_second_run():
        return petc_master.simulate(petc_master.load(tmp_path / "out/results.h5")).grid["p.y"][0]

    assert version_in_a_second_run() == 3
    (tmp_path / "work").rename(tmp_path / "gone")
    assert version_in_a_second_run() == 4


def test_a_refusal_within_the_library_points_at_the_users_component(tmp_path):
    write(tmp_path, library("own", "4.0.0"))
    with pytest.raises(
        InputError, match=r"M.mo:2: 'stream' is not supported \(.*Pipe.mo:2 for p\)"
    ):
        version_used(tmp_path, ["own"], "\nModelica.Parts.Pipe p;")


def test_a_zero_in_the_library_may_remove_a_state(tmp_path):
    coil = "parameter Real L, R = 2; Real i, v; equation L * der(i) = v; v + R * i = 1;"
    write(
        tmp_path, {"Modelica/package.mo": f"package Modelica model C {coil} end C; end Modelica;"}
    )
    write(tmp_path, {"M.mo": "model M Modelica.C none(L = 0), some(L = 1); end M;"})
    system = System(flatten(read_sources(tmp_path / "M.mo"), None))
    assert [v.name for v in system.states] == ["some.i"]
    assert {v.name for v in system.settable} == {"none.R", "some.L", "some.R", "some.i"}


ABSCISSA = {"TimeTable": "input Real timeIn;", "Table1D": "input Real u;"}


def table_class(name, more_inputs):
    return f"""
  class {name}
    extends ExternalObject;
    function constructor
      input Real table[:, :]; input Shape smoothness; input Ends extrapolation;
      input String tableName = "NoName", fileName = ""; {more_inputs}
      output {name} made;
      external "C" made = ModelicaStandardTables_Combi{name}_init2();
    end constructor;
  end {name};
  function of{name}
    input {name} tableID; input {"Real u1, u2" if "2D" in name else "Integer icol"};
    {ABSCISSA.get(name, "")} output Real y;
    external "C" y = ModelicaStandardTables_Combi{name}_getValue();
  end of{name};"""


COLUMNS = "input Integer columns[:] = {2};"
TABLES = f"""package Modelica
  type Shape = enumeration(LinearSegments, ContinuousDerivative, ConstantSegments);
  type Ends = enumeration(HoldLastPoint, LastTwoPoints, Periodic, NoExtrapolation);
  {table_class("TimeTable", COLUMNS + "input Real startTime = 0, shiftTime = 0;")}
  {table_class("Table1D", COLUMNS)}
  {table_class("Table2D", "")}
end Modelica;"""
TABLED = """model M
  import Modelica.*;
  constant Boolean tableOnFile = true;
  constant Real ramp[:, :] = [0, 0; 1, 2; 1, 4; 2, 4; 4, 0], none[0, 2] = zeros(0, 2);
  input Real u, w;
  parameter TimeTable held = TimeTable(ramp, Shape.LinearSegments, Ends.HoldLastPoint),
    late = TimeTable(ramp, Shape.ConstantSegments, Ends.Periodic, startTime = 1.5, shiftTime = 0.5);
  parameter Table1D
    curve = Table1D(none, Shape.ContinuousDerivative, Ends.LastTwoPoints, "c", "d/c.txt"),
    strict = Table1D([-9, 0; 9, 9], Shape.LinearSegments, Ends.NoExtrapolation);
  parameter Table2D map =
    Table2D([0, 0, 1, 3; 0, 1, 2, 0; 2, 3, 8, 5], Shape.LinearSegments, Ends.LastTwoPoints);
  output Real smooth = ofTable1D(curve, 1, u), mapped = ofTable2D(map, u, w);
  Real a, b, inverse;
equation
  der(a) = ofTimeTable(held, 1, time);
  der(b) = ofTimeTable(late, 1, time);
  ofTable1D(strict, 1, inverse) = w + 2;
end M;"""
X, Y = np.array([0, 1, 2.5, 3, 5]), np.array([1, 3, 2, 2.5, 9])


def curve_file(y):
    rows = "".join(f"{a}, {b} # a point\n" for a, b in zip(X, y, strict=True))
    return {"d/c.txt": f"#1\ndouble other(1,2)\n0 0\ndouble c(5,2) # used\n{rows}"}


def test_tables_from_matrices_and_files(load, tmp_path):
    write(tmp_path, {"Modelica/package.mo": TABLES} | curve_file(Y))
    model = load(TABLED).initialise().step(6)
    assert model.read("ab") == pytest.approx({"a": 9, "b": 12 + 2}, abs=1e-12)
    akima = Akima1DInterpolator(X, Y)
    grid = RegularGridInterpolator(
        ([0, 2], [0, 1, 3]), [[1, 2, 0], [3, 8, 5]], "linear", False, None
    )
    for u, w in ((0.3, 0.5), (2.5, 4), (4, -1)):
        model["u"], model["w"] = u, w
        expected = {"smooth": float(akima(u)), "mapped": grid([u, w])[0], "inverse": 2 * w - 5}
        assert model.read(expected) == pytest.approx(expected)
    model["u"] = 6
    assert model["smooth"] == pytest.approx(9 + akima(5, 1))
    model["w"] = 8
    with pytest.raises(FMICallException):
        model["inverse"]
    assert "the table is read outside -9 to 9" in model.log[-1]
    assert source_files(tmp_path / "M.mo") == [tmp_path / "M.mo", tmp_path / "d/c.txt"]


@pytest.mark.parametrize("changed", ["d/c.txt", "Modelica/package.mo"])
def test_a_changed_table_or_library_is_built_anew(tmp_path, changed):
    write(tmp_path, {"Modelica/package.mo": TABLES} | curve_file(Y))
    before = build(tmp_path, TABLED)
    assert cached_fmu(tmp_path / "M.mo") == before
    write(tmp_path, {changed: "spoilt"})
    with pytest.raises(InputError, match=changed):
        cached_fmu(tmp_path / "M.mo")


def test_a_spline_of_two_inputs():
    def value(z, u, w, holds=False):
        i, j = np.searchsorted(X, u), np.searchsorted(X[:4], w)
        terms = patches(X, X[:4], z, "ContinuousDerivative", holds=holds)[j, :, i, :]
        return np.polynomial.polynomial.polyval2d(w - X[max(j - 1, 0)], u - X[max(i - 1, 0)], terms)

    # Akima's weights ignore a factor, so the surface of a product is the product of its curves.
    first, second = Akima1DInterpolator(X, Y), Akima1DInterpolator(X[:4], Y[1:])
    z = np.outer(Y, Y[1:])
    for u, w in ((0.3, 0.5), (2.7, 1.2), (4, 2.9)):
        assert value(z, u, w) == pytest.approx(first(u) * second(w))
    assert value(z, 7, 1.2) == pytest.approx((9 + 2 * first(5, 1)) * second(1.2))
    assert value(z, 7, -1, holds=True) == pytest.approx(9 * 3)


def test_the_other_splines():
    def slopes(x, smoothness):
        return polynomials(x, Y, smoothness, holds=False)[1:, 1]

    makima = Akima1DInterpolator(X, Y, method="makima")(X, 1)
    assert slopes(X, "ModifiedContinuousDerivative") == pytest.approx(makima)
    pchip = PchipInterpolator(X, Y)(X, 1)
    assert slopes(X, "MonotoneContinuousDerivative1")[1:-1] == pytest.approx(pchip[1:-1])
    assert slopes(np.arange(5.0), "MonotoneContinuousDerivative2") == pytest.approx(
        [2, 0, 0, 1, 6.5]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#1\ndouble tab(1,2)\n0 1", "Did you mean 'tab'"),
        ("0 1\n1 2", "double tab"),
        ("#1\ndouble tap(2,2)\n0 1,5\n1 2,5", "t.txt:2: the table 'tap' has 6 numbers, not 4"),
        ("#1\ndouble tap(1,2)\n0 one", "has 'one' in row 1"),
    ],
)
def test_a_bad_table_file(tmp_path, text, cause):
    write(tmp_path, {"t.txt": text})
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "t.txt", "tap")


def test_a_table_in_a_matlab_file(tmp_path):
    savemat(tmp_path / "t.mat", {"tab": np.c_[X, Y], "s": {"inner": np.c_[Y, X]}})
    assert (read_table(tmp_path / "t.mat", "tab") == np.c_[X, Y]).all()
    assert (read_table(tmp_path / "t.mat", "s.inner") == np.c_[Y, X]).all()


@pytest.mark.parametrize("data", ["d/c.txt", "named.csv"])
def test_a_proof_rests_on_the_content_of_data_files_wherever_they_lie(tmp_path, data):
    scenario = """stop_time = 1
        [agents.p]
        model = "M.mo"
        outputs = ["smooth"]
        parameters = { file = "named.csv" }
        clock = { kind = "periodic", period = 0.1 }
        trigger = { kind = "every_sample" }"""
    files = {"s.toml": scenario, "M.mo": TABLED, "Modelica/package.mo": TABLES, "named.csv": "1"}
    found = []
    for folder, changes in (("a", {}), ("b", {}), ("b", {data: "other"})):
        write(tmp_path / folder, files | curve_file(Y) | changes)
        found.append(fingerprint(petc_master.load(tmp_path / folder / "s.toml"), "global"))
    assert found[0] == found[1] != found[2]
