"""One wind, which rises from 0 to 2 m/s in 1 s and stays: its integral over 2 s is 3."""

import datetime

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from petc_master import InputError, load
from petc_master.plants.base import Variable
from petc_master.plants.coupling.units import conversion
from petc_master.scenario.tables import cells, read_table
from tests.support import ENGINES, observer, of, pair, run

TIME, WIND = np.array([0.0, 1, 2]), np.array([0.0, 2, 2])
ROWS = [("time", "wind"), (0, 0), (1, 2), (2, 2)]
NOON = datetime.datetime(2024, 5, 1, 12)


def timed(*times, header="time,wind"):
    return header + "\n" + "".join(f"{t},{w}\n" for t, w in zip(times, WIND, strict=True))


def seconds_in(form, **keys):
    return timed(*(form.format(second) for second in range(3)), **keys)


def workbook(percent=(), **sheets):
    def write(path):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell in percent:
                sheet[cell].number_format = "0%"
        book.save(path)

    return write


def matlab(version="5", **variables):
    return lambda path: savemat(path, variables, appendmat=False, format=version)


def matlab_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["log/wind"] = [TIME, WIND]
        file["log/wind"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def trajectory(layout):
    """`wind` is in km/h, and stored only as the negative of `against`."""

    def turned(array):
        return array.T if layout == "binTrans" else array

    def texts(*lines):
        return np.array([list(line.ljust(24)) for line in lines])

    def joined(characters):
        return np.array(["".join(row) for row in characters])

    return matlab(
        "4",
        Aclass=joined(texts("Atrajectory", "1.1", "", layout)),
        name=joined(turned(texts("Time", "against", "wind", "mean"))),
        description=joined(turned(texts("Time in [s]", "", "Speed [km/h|mph]", "[m/s]"))),
        dataInfo=turned(np.array([[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]])),
        data_1=turned(np.array([[0, 1.5], [2, 1.5]])),
        data_2=turned(np.array([TIME, -3.6 * WIND], np.float32).T),
    )


LONG = "time,agent,wind\n0,a,0\n0,b,10\n1,a,2\n1,b,10\n2,a,2\n2,b,10\n"
STAGGERED = "time,who,wind\n0,a,0\n0.1,b,10\n1,a,2\n1.1,b,11\n2,a,2\n2.1,b,10\n"
TWO_TABLES = "#1\ndouble a(2,2)\n0 9\n2 9\nfloat b(3,3) # note\n0,7,0 1;7;2 # two rows\n\n2 7\n 2\n"
TEXTS = {
    "units in brackets": ("time [ms],wind [km/h]\n0,0\n1000,7.2\n2000,7.2", {}),
    "named with their units": (
        "Zeit (min);wind(cm/s)\n0;0\n0,0166666666667;200\n1;200",
        {"time": "Zeit (min)", "column": "wind(cm/s)"},
    ),
    "units in words": ("t / ms,wind in km/h\n0,0\n1000,7.2\n2000,7.2", {}),
    "a time's suffix": (timed(0, 1e6, 2e6, header="time_us,wind"), {}),
    "a row of units": ("time,wind\nms,km/h\n0,0\n1000,7.2\n2000,7.2", {}),
    "units under descriptions": ("time,wind\nclock,mast\n[ms],[m/s]\n0,0\n1000,2\n2000,2", {}),
    "units in comments": ("# time wind\n# ms km/h\n0 0\n1000 7.2\n2000 7.2", {}),
    "units as keys": ("time,wind [x]\n0,0\n1000,7.2\n2000,7.2", {"time_unit": "ms", "unit": "kph"}),
    "a logger's header": (
        '"TOA5","mast"\n"TIMESTAMP","RECORD","wind"\n"TS","RN","meters/second"\n"","","Avg"\n'
        + "".join(f'"2024-05-01 12:00:0{k}",{k},{WIND[k]}\n' for k in range(3))
        + "END OF DATA\n",
        {},
    ),
    "spaces": ("Log of time and wind\n time [s]   wind [m/s]\n 0   0 \n 1\t2\n 2   2\n", {}),
    "a commented header": ("# time,wind\n0,0\n# gust, at last\n1,2\n2,2", {}),
    "a comment above the header": ("# time, wind\nwind,time\n0,0\n2,1\n2,2", {}),
    "commas in the comment only": ("% time, wind\n0 0\n1 2\n2 2", {}),
    "no header": ("0;5;0\n1,0;5;2,0\n2;5;2", {"column": 3}),
    "by number, with units": ("t,v\nms,km/h\n0,0\n1000,7.2\n2000,7.2", {"column": 2}),
    "several rates": ("time,wind,x\n0,0,1\n0.5,,1\n1,2,\n1.5,,2\n2,2,1", {}),
    "marks of a gap": ("time,wind\n0,0\n.2,NAN\n.5,-99\n1,2\n2,2", {"missing": ["NAN", -99]}),
    "short by rounding": (timed(1e-17, 1, 1.9999999999999998), {}),
    "ISO": (seconds_in("2024-05-01T12:00:0{}"), {}),
    "zones": (timed("2024-05-01T12:00Z", "2024-05-01T14:00:01+02:00", "2024-05-01 12:00:02Z"), {}),
    "day first": (seconds_in("01.05.2024 12:00:0{}.5"), {}),
    "either first, on one day": (seconds_in("5/1/2024 1:00:0{} PM"), {}),
    "a month's name": (seconds_in("01-May-2024 12:00:0{}"), {}),
    "a time of day": (seconds_in("12:00:0{}"), {}),
    "a column of dates": (
        timed(
            "12/31/2023,23:59:59", "1/1/2024,0:00:00", "1/1/2024,0:00:01", header="Date,Time,wind"
        ),
        {},
    ),
    "a given form": (seconds_in("30:0{}"), {"time_format": "%M:%S"}),
    "since 1970": (seconds_in("171456480{}.1"), {}),
    "nanoseconds since 1970": (seconds_in("171456480{}123456789"), {"time_unit": "ns"}),
    "chosen rows": (LONG, {"where": {"agent": "a"}}),
    "rows chosen by number": (LONG.replace(",a,", ",1.0,"), {"where": {"agent": 1}}),
    "phases are no owners": ("time,phase,wind\n0,up,0\n.5,on,1\n1,up,2\n2,on,2", {}),
    "a staircase": ("time,wind\n0,0\n0,1\n1,1\n1,2\n2,2\n2,0", {}),
    "CombiTimeTable": ("#1\ndouble wind(3,2)\n 0 0\n 1 2\n 2 2\n", {}),
    "its comment": ("#1\ndouble t(3,2) # t [ms], wind [km/h]\n0 0\n1e3 7.2\n2e3 7.2\n", {}),
    "one of two tables": (TWO_TABLES, {"table": "b", "column": 3}),
}
BINARIES = {
    "plain.xlsx": (workbook(notes=[("about",)], log=[("Title",), (), *ROWS]), {}),
    "chosen.xlsx": (workbook(a=[ROWS[0], (0, 9)], b=ROWS), {"table": "b"}),
    "dates.xlsx": (
        workbook(a=[ROWS[0], *((NOON.replace(second=k), WIND[k]) for k in range(3))]),
        {},
    ),
    "date and time.xlsx": (
        workbook(
            a=[
                ("date", *ROWS[0]),
                *((NOON.date(), datetime.time(9, 0, k), WIND[k]) for k in range(3)),
            ]
        ),
        {},
    ),
    "vectors.mat": (matlab(time=TIME, wind=WIND, other=np.eye(2)), {}),
    "struct.mat": (matlab(a={"t": TIME, "wind": WIND}, b={"t": 5 * TIME}), {}),
    "matrix.mat": (matlab("4", wind=np.c_[TIME, WIND]), {}),
    "simulink.mat": (matlab(tout=TIME, yout=np.c_[WIND, 7 * TIME]), {"column": 1}),
    "long.mat": (
        matlab(
            time=TIME.repeat(2), wind=np.c_[WIND, TIME].ravel(), agent=np.array([*"ababab"], "O")
        ),
        {"where": {"agent": "a"}},
    ),
    "hdf5.mat": (matlab_hdf5, {}),
    "parameter.mat": (trajectory("binTrans"), {"column": "mean"}),
    "transposed.mat": (trajectory("binTrans"), {}),
    "normal.mat": (trajectory("binNormal"), {}),
}
REFUSED = [
    ("time,wind [kg]\n0,0\n2,2", {}, "'kg' cannot be converted to 'm/s'"),
    ("time,wind [zork]\n0,0\n2,2", {"column": "wind [zork]"}, "'zork'.* is unknown"),
    ("time,wind [m/s]\ns,km/h\n0,0\n2,2", {}, "m/s, or km/h"),
    ("time [m],wind\n0,0\n2,2", {}, "'m', given for time .m., is not a unit of time"),
    ("time,wind (mean),wind (max)\n0,0,0\n2,2,2", {}, r"Choose from 'wind \(mean\)'"),
    ("T,wind\n0,0\n2,2", {}, 'time = "NAME"'),
    ("0;0\n2;2", {}, "column = 2"),
    ("0,0\n2,2", {"column": 1}, "column 1 is the time"),
    ("time,wind\n0,0\n1,NaN\n2,2", {}, r"w.csv:3: wind is 'NaN'(.|\n)*missing ="),
    ('time,wind,note\n0,0,"a\nb"\n1,2\n,2\n', {}, "w.csv:5: time is ''"),
    ("time,wind\n0,0\n1;2\n2,2", {}, "w.csv:3: time is '1;2'"),
    ("time wind x\n0 0 1\n1 1\n2 2 1\n", {}, "w.csv:3: the row has fewer cells"),
    ("time\t\twind\n0\t\t0\n1.000000\t2\n2\t\t2\n", {}, "w.csv:3: the row has fewer cells"),
    (timed(0, 1, 1.9999), {}, "ends at 1.9999 s"),
    (timed("1/2/2024", "1/3/2024", "1/4/2024"), {}, "the day or the month may come first"),
    (seconds_in("12:0{}"), {}, r"several ways(.|\n)*time_format"),
    (timed("2024-05-01T12:00Z", "2024-05-01T12:01", "2024-05-01T12:02Z"), {}, "w.csv:3.*form"),
    (seconds_in("2024-05-01T12:00:0{}Z"), {"origin": "2024-05-01T12:00"}, "d.origin: .*not fit"),
    (seconds_in("171456480{}000"), {}, r"since 1970(.|\n)*time_unit"),
    (LONG, {}, r'agent is a, b(.|\n)*where = \{ agent = "a" \}'),
    (LONG, {"where": {"agent": "c"}}, "no row where agent is 'c'"),
    (STAGGERED, {}, "who is a, b"),
    ("time,id,wind\n0,1,0\n2,1,2\n0,2,5\n2,2,5", {}, "id is 1, 2"),
    ("time,k,wind\n0,1,0\n0,2,5\n2,1,2\n2,2,5", {}, "several rows for each time"),
    (TWO_TABLES, {"column": 2}, 'table = "a"'),
    (TWO_TABLES, {"column": "b"}, "3 rows and 3 columns"),
    ("#1\ndouble wind(3,2)\n0 0\n2 2\n", {}, "w.csv:2.*4 numbers, not 6"),
    (workbook(a=ROWS, b=ROWS), {}, "several sheets: a, b"),
    (workbook(a=[*ROWS[:2], (1, "=1+1"), ROWS[3]]), {}, r":3: sheet 'a'(.|\n)*formulas"),
    (matlab(time=TIME[:2], wind=WIND), {}, "no vector 'time' as long as 'wind'"),
    (matlab(time=TIME[::-1], wind=WIND), {}, "row 2: the time runs backwards"),
    (trajectory("binTrans"), {"column": "Wind"}, "Did you mean 'wind'"),
    (lambda path: path.write_bytes(b"PK\3\4 cut short"), {}, "as an Excel workbook"),
    (lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0"), {}, r"\.xls workbook(.|\n)*\.xlsx"),
]


@pytest.mark.parametrize("form", TEXTS)
def test_texts(save, integral, form):
    text, keys = TEXTS[form]
    assert integral(save(text), **keys) == 3
    assert integral(save(text + "\n"), **keys) == 3


@pytest.mark.parametrize("name", BINARIES)
def test_binary_files(save, integral, name):
    write, keys = BINARIES[name]
    assert integral(save(write, name), **keys) == 3


@pytest.mark.parametrize(("content", "keys", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals(save, integral, content, keys, message):
    is_matlab = callable(content) and "matlab" in content.__qualname__
    with pytest.raises(InputError, match=message):
        integral(save(content, "w.mat" if is_matlab else "w.csv"), **keys)


def test_a_damaged_binary_file_is_refused_in_words(save, integral, tmp_path):
    for name in ("plain.xlsx", "vectors.mat", "transposed.mat", "hdf5.mat"):
        save(BINARIES[name][0], name)
        content = (tmp_path / name).read_bytes()
        for share in (0.1, 0.5, 0.95):
            (tmp_path / name).write_bytes(content[: int(share * len(content))])
            with pytest.raises(InputError, match=name):
                integral(str(tmp_path / name))


def test_true_and_false_and_an_offset(save, integral):
    assert integral(save("time,wind\n0,False\n1,TRUE\n2,true\n")) == 1.5
    assert integral(save("time,wind [°C]\n0,0\n2,0\n"), into="heat") == 2 * 273.15


def test_a_cell_shown_as_a_percentage_is_not_divided_twice(save, integral):
    book = workbook(percent=("B2", "B3"), a=[("time", "wind [%]"), (0, 0.5), (2, 0.5)])
    assert integral(save(book, "w.xlsx"), into="gear", convert_to="%") == 100


def test_a_discrete_input_is_held(save, integral):
    file = save("time,wind\n0,1\n0.30000000000000004,2\n1,4\n")
    assert integral(file, into="gear") == 0.3 + 1.4 + 4


@pytest.mark.parametrize("engine", ENGINES)
def test_times_are_absolute(save, integral, engine):
    file = save("time [min],wind\n0,0\n60,0\n61,60\n")
    assert integral(file, start=3601.0, engine=engine) == 4
    with pytest.raises(InputError, match="ends at 3660 s, before the stop time of 3661 s"):
        integral(file, start=3659.0)
    with pytest.raises(InputError, match="no row at or before t = 99: wind begins at 100 s"):
        integral(save(timed(100, 101, 102)), start=99.0)
    assert integral(save(timed(100, 101, 102)), start=100.0) == 3


def test_dates_count_from_the_earliest_or_from_the_origin(save, integral):
    dates = save(timed("2024-05-01 12:00", "2024-05-01 13:00", "2024-05-01 14:00"))
    assert integral(dates, start=3600.0) == 4
    assert integral(dates, origin=NOON.replace(hour=13)) == 4
    assert (
        integral(save(timed(1714564800, 1714568400, 1714572000)), origin="2024-05-01T13:00Z") == 4
    )
    assert integral(save(timed(5000, 6000, 7000)), origin=5000, time_unit="ms") == 3


def test_a_stored_result_runs_again_without_its_table(save, integral, tmp_path):
    rows = [("when", "agent", "wind [km/h]"), (NOON, "b", 50)]
    rows += [(NOON.replace(second=k), "a", 3.6 * WIND[k]) for k in range(3)]
    file = save(workbook(a=rows, b=rows), "w.xlsx")
    keys = {"table": "b", "time": "when", "where": {"agent": "a"}, "origin": NOON}
    assert integral(file, output=tmp_path / "out", **keys) == 3
    (tmp_path / "w.xlsx").unlink()
    assert run(tmp_path / "out").summary["final"]["p"]["y"] == pytest.approx(3)


def test_one_runs_samples_feed_another(tmp_path):
    first = of(run(pair(), output=tmp_path, plot=False), "b")
    signal = {"file": str(tmp_path / "samples.csv"), "column": "y"}
    agent = observer("Integrator", control={"u": "ref.r"}, references={"r": signal})
    document = {"stop_time": 0.9, "agents": {"p": agent}}
    with pytest.raises(InputError, match="agent is a, b"):
        run(document)
    second = run(document, {"agents.p.references.r.where.agent": "b"}).samples
    assert list(second.u) == pytest.approx(np.interp(second.time, first.time, first.y))


def test_a_reference_keeps_its_unit_with_a_warning_or_is_converted(save, caplog):
    signal = {"file": save("time,v [km/h]\n0,36\n1,36\n"), "column": "v"}
    agent = observer("Integrator", control={"u": "ref.r"}, references={"r": signal})
    document = {"stop_time": 1, "agents": {"p": agent}}
    assert run(document, {"agents.p.references.r.convert_to": "m/s"}).samples.u[0] == pytest.approx(
        10
    )
    assert "km/h" not in caplog.text
    assert run(document).samples.u[0] == 36
    assert "used in km/h" in caplog.text


def test_a_remark_in_parentheses_is_no_unit(save, integral, caplog):
    assert integral(save(timed(0, 1, 2, header="time,wind (raw)")), column="wind (raw)") == 3
    assert "'raw' is no known unit" in caplog.text
    for name in ("der(m)", "v(t)", "x[1]"):
        assert integral(save(timed(0, 1, 2, header=f"time,{name}")), column=name) == 3


def test_logs_that_begin_apart_are_pointed_out(save, summing_model, caplog):
    files = {"d": seconds_in("2024-05-01T12:00:0{}"), "heat": seconds_in("2024-05-01T13:00:0{}")}
    signals = {k: {"file": save(text, k), "column": "wind"} for k, text in files.items()}
    run({"stop_time": 0.01, "agents": {"p": observer(summing_model, signals=signals)}})
    assert "t = 0 is 2024-05-01T12:00:00" in caplog.text


def test_unused_keys_stay_out_of_what_a_proof_hashes():
    document = pair()
    document["defaults"]["references"] = {"r": {"file": "r.csv", "column": "v"}}
    dumped = load(document).spec.agents["a"].model_dump(mode="json", include={"references"})
    expected = {"file": "r.csv", "column": "v", "time": "time", "interpolation": "linear"}
    assert dumped["references"]["r"] == expected


@pytest.mark.parametrize("worth_pandas", [0, 10**9])
def test_a_long_table_keeps_every_bit_and_line(tmp_path, monkeypatch, worth_pandas):
    monkeypatch.setattr(cells, "_WORTH_PANDAS", worth_pandas)
    random = np.random.default_rng(0)
    numbers = random.normal(size=30_000) * 10.0 ** random.integers(-300, 300, 30_000)
    lines = ['"x";"y"', *(f"{x!r};1".replace(".", ",") for x in numbers.tolist())]
    lines[20_000:20_000] = ["", "# pause"]
    lines[25_000] += "x"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    table = read_table(tmp_path / "t.csv", ["x", "y"])
    assert np.array_equal(table.numbers("x"), numbers)
    with pytest.raises(InputError, match=r"t\.csv:25001: y is '1x'"):
        table.numbers("y")


@pytest.mark.parametrize(
    ("written", "unit", "expected"),
    [
        ("Deg C", "K", (1, 273.15)),
        ("C", "K", (1, 273.15)),
        ("°F", "degC", (5 / 9, -160 / 9)),
        ("%", "1", (0.01, 0)),
        ("RPM", "rad/s", (np.pi / 30, 0)),
        ("rpm", "1/min", (1, 0)),
        ("°/s", "rad/s", (np.pi / 180, 0)),
        ("m³/h", "m3/s", (1 / 3600, 0)),
        ("kNm", "N.m", (1000, 0)),
        ("kJ/kgK", "J/(kg.K)", (1000, 0)),
        ("g", "m/s^2", (9.80665, 0)),
        ("1/min", "rad/s", None),
        ("dBm", "W", None),
        ("barg", "Pa", None),
    ],
)
def test_units_as_engineers_write_them(written, unit, expected):
    ends = Variable("y", "output", unit=written), Variable("u", "input", unit=unit)
    if expected:
        assert conversion(*ends) == pytest.approx(expected)
    else:
        with pytest.raises(InputError, match=written):
            conversion(*ends)
