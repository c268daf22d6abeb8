"""What one instance does reaches no other, nor the master."""

import locale
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

import petc_master
from petc_master.plants.description import copies
from petc_master.plants.fmi import linking
from petc_master.plants.fmi.library import Library
from tests.plants.hooked import agent, binaries, build, compile_c, ends, said, simulate
from tests.plants.support import VARIABLE_STEPS, exact
from tests.support import ENGINES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the FMUs use Linux's loader")
both_engines = pytest.mark.parametrize("engine", ENGINES)
ONCE = f'{VARIABLE_STEPS} canBeInstantiatedOnlyOncePerProcess="true"'
TWO_STARTS = [exact(1), exact(1, x0=5)]


@pytest.fixture(autouse=True)
def one_step_trial(monkeypatch):
    """Steps are not the matter here, so a second instance takes those of the first."""
    monkeypatch.setattr("petc_master.plants.trials.running.MOST_TRIALS", 1)


def pair(model, **keys):
    return [agent(model, parameters={"y0": y0}, **keys) for y0 in (1, 5)]


def with_helper(folder, code, place=None, soname=True, **options):
    """The FMU has no run path to its helper, which has none to a helper of its own."""
    place = folder / place if place else binaries(folder)
    compile_c(code, place / "libinner.so", *["-Wl,-soname,libinner.so"] * soname)
    outer = "double inner(double); double helper(double x) { return inner(x); }"
    compile_c(outer, place / "libhelper.so", f"-L{place}", "-linner")
    link = (f"-L{place}", "-lhelper")
    return build(folder, top="double helper(double);", link=link, **options)


@both_engines
@pytest.mark.parametrize(("place", "soname"), [(None, True), ("resources/lib", False)])
def test_two_fmus_each_run_their_own_helper_of_one_name(tmp_path, engine, place, soname):
    code = "double inner(double x) {{ return {}; }}"
    models = [
        with_helper(tmp_path / str(a), code.format(a), place, soname, begin="m->v[A] = helper(0)")
        for a in (1, 3)
    ]
    result = simulate(*(agent(model, trial=False) for model in models), engine=engine)
    assert ends(result) == pytest.approx([exact(1), exact(1, a=3)])


def test_a_private_copy_has_its_own_helper(tmp_path):
    code = "double inner(double x) { static double kept; return x ? kept = x : kept; }"
    step = "m->v[Y] = helper(0); flow(m, h); helper(m->v[Y])"
    model = with_helper(tmp_path, code, begin="helper(m->v[Y])", step=step)
    assert ends(simulate(*pair(model), engine="compiled")) == pytest.approx(TWO_STARTS)


def test_without_patchelf_a_helper_that_is_not_found_is_said_to_be_in_the_fmu(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(linking, "_patchelf", lambda *_: None)
    monkeypatch.setattr("petc_master.plants.fmi.library._claimed", {})
    model = with_helper(tmp_path, "double inner(double x) { return 1; }", begin="helper(0)")
    with pytest.raises(petc_master.InputError, match=r"The FMU has binaries/.*/libhelper.so"):
        simulate(agent(model, trial=False))


def test_fmus_that_load_a_helper_of_one_name_as_they_run_are_kept_apart(tmp_path):
    begin = 'm->v[A] = *(double *)dlsym(dlopen("librate.so", RTLD_NOW), "rate")'
    for a in (1, 3):
        compile_c(f"double rate = {a};", binaries(tmp_path / str(a)) / "librate.so")
    models = [build(tmp_path / str(a), begin=begin, link=["-ldl"]) for a in (1, 3)]
    result = simulate(*(agent(model, trial=False) for model in models))
    assert ends(result) == pytest.approx([exact(1), exact(1, a=3)])
    assert "q: isolated, because Hooked ships librate.so" in said(result)


@pytest.mark.parametrize("trial", [True, False])
def test_a_later_run_sees_nothing_of_an_earlier_one(tmp_path, monkeypatch, trial):
    monkeypatch.setattr(Library, "private_loads", 0)
    # Only an input that no trial gives leaves something behind.
    step = "if (m->v[U] == 7) kept = 1; flow(m, h)"
    model = build(tmp_path, top="static int kept;", begin="m->v[Z] = kept", step=step)
    for _ in range(2):
        assert ends(simulate(agent(model, trial=trial, control={"u": "7"})), "z") == [0]


def test_where_copies_cost_too_much_the_trial_decides(tmp_path, monkeypatch):
    monkeypatch.setattr("petc_master.plants.loader.MOST_COPIES", 0)
    step = "m->v[Y] = kept; flow(m, h); kept = m->v[Y]"
    leaky = build(tmp_path / "a", top="static double kept;", begin="kept = m->v[Y]", step=step)
    for model, copied in ((leaky, 1), (build(tmp_path / "b"), 0)):
        before = Library.private_loads
        assert ends(simulate(*pair(model))) == pytest.approx(TWO_STARTS)
        assert Library.private_loads - before == copied


def test_a_library_that_is_loaded_from_the_resources_gets_its_own_helper(tmp_path):
    begin = """char path[2048]; sprintf(path, "%s/libmodel.so", m->resources);
    m->v[A] = ((double (*)(void))dlsym(dlopen(path, RTLD_NOW), "model"))()"""
    for a in (1, 3):
        place = tmp_path / str(a) / "resources"
        compile_c(f"double rate = {a};", place / "libdata.so", "-Wl,-soname,libdata.so")
        code = "extern double rate; double model(void) { return rate; }"
        compile_c(code, place / "libmodel.so", f"-L{place}", "-ldata", "-Wl,-rpath,$ORIGIN")
    models = [build(tmp_path / str(a), begin=begin, link=["-ldl"]) for a in (1, 3)]
    result = simulate(*(agent(model, trial=False) for model in models))
    assert ends(result) == pytest.approx([exact(1), exact(1, a=3)])


def test_a_static_of_cpp_is_not_shared_between_copies(tmp_path):
    # What g++ makes of a static in an inline function or a template.
    top = """__asm__(".data; .globl kept; .type kept, @gnu_unique_object; kept: .quad 0; .text");
    extern double kept;"""
    step = "m->v[Y] = kept; flow(m, h); kept = m->v[Y]"
    model = build(tmp_path, top=top, begin="kept = m->v[Y]", step=step, xml={"flags": ONCE})
    assert ends(simulate(*pair(model, trial=False))) == pytest.approx(TWO_STARTS)


def through_a_file(folder, place):
    top = f"""static void swap(Fmu *m, const char *mode) {{
        char path[2048]; snprintf(path, sizeof path, "%s/state", {place});
        FILE *file = fopen(path, mode);
        *mode == 'w' ? fwrite(m->v + Y, 8, 1, file) : fread(m->v + Y, 8, 1, file);
        fclose(file);
    }}"""
    return build(
        folder, top=top, begin='swap(m, "w")', step='swap(m, "r"); flow(m, h); swap(m, "w")'
    )


@pytest.mark.parametrize("isolate", [False, True])
@pytest.mark.parametrize("is_large", [False, True])
def test_each_instance_has_its_own_resources(tmp_path, model_cache, isolate, is_large):
    model = through_a_file(tmp_path, "m->resources")
    (tmp_path / "resources").mkdir()
    (tmp_path / "resources" / "data").write_bytes(bytes(is_large * copies.MOST_COPIED_BYTES))
    assert ends(simulate(*pair(model, trial=False, isolate=isolate))) == pytest.approx(TWO_STARTS)
    assert not list(model_cache.glob("unpacked/*/resources/state"))


def test_instances_that_share_a_work_file_get_a_folder_each_or_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"inner_step": 0.01, "trial_budget": 3}
    result = simulate(*pair(through_a_file(tmp_path / "near", '"."'), **keys))
    assert ends(result) == pytest.approx(TWO_STARTS)
    other = through_a_file(tmp_path / "other", '"./"')
    result = simulate(agent(str(tmp_path / "near"), **keys), pair(other, **keys)[1])
    assert ends(result) == pytest.approx(TWO_STARTS)
    result = simulate(*pair(through_a_file(tmp_path / "fixed", f'"{tmp_path}"'), **keys))
    assert "even copies of it disturbed each other" in said(result)


def rounds_to_nearest():
    one, tiny = 1.0, 2.0**-60
    return one + tiny == one


@pytest.mark.parametrize(
    ("code", "what"),
    [
        ("chdir(m->resources)", "the working folder"),
        ("fesetround(FE_UPWARD)", "the floating-point mode"),
    ],
)
@pytest.mark.parametrize(
    ("hook", "trial", "engine", "words"),
    [
        ("make", False, "python", "isolated, because it changes {}"),
        ("step", True, "python", "isolated, because it changes {}"),
        ("begin", False, "python", "it changed {}, which was put back"),
        ("step", False, "compiled", "it changed {}, which was put back"),
    ],
)
def test_a_change_to_the_process_is_kept_from_the_master(
    tmp_path, code, what, hook, trial, engine, words
):
    before = Path.cwd()
    model = build(tmp_path, **{hook: code + "; flow(m, h)" * (hook == "step")})
    result = simulate(agent(model, trial=trial), engine=engine)
    assert ends(result) == pytest.approx([exact(1)])
    assert words.format(what) in said(result)
    assert Path.cwd() == before and rounds_to_nearest()


def test_a_locale_does_not_reach_the_neighbour(tmp_path, monkeypatch):
    if not shutil.which("localedef"):
        pytest.skip("there is no localedef")
    numbers = 'LC_NUMERIC\ndecimal_point "<U002C>"\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    (tmp_path / "source").write_text(numbers)
    symbols = "\n".join(f"<U{code:04X}> \\x{code:02x}" for code in range(128))
    (tmp_path / "map").write_text(f"<code_set_name> ASCII\nCHARMAP\n{symbols}\nEND CHARMAP\n")
    command = ["localedef", "-c", "-i", "source", "-f", "./map", "./comma"]
    subprocess.run(command, cwd=tmp_path, capture_output=True)
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    changer = build(tmp_path / "a", begin='if (!setlocale(LC_NUMERIC, "comma")) return ERROR')
    reader = build(tmp_path / "b", begin='m->v[Y] = strtod("2.5", NULL)')
    for trial in (True, False):
        result = simulate(agent(changer, trial=trial), agent(reader, trial=False))
        assert ends(result) == pytest.approx([exact(1), exact(1, x0=2.5)])
        assert "the locale" in said(result)
    assert locale.localeconv()["decimal_point"] == "."


@pytest.mark.parametrize(
    ("code", "engine", "words", "exit_code"),
    [
        ("*(volatile int *)0 = 1", "compiled", "crashed with SIGSEGV", -signal.SIGSEGV),
        ("overflow(0)", "python", "crashed with SIGSEGV", -signal.SIGSEGV),
        ("exit(0)", "python", "called exit()", 1),
    ],
)
def test_a_crash_names_the_plant_and_the_remedy(tmp_path, code, engine, words, exit_code):
    top = "int overflow(int depth) { return overflow(depth + 1) + 1; }"
    model = build(tmp_path / "fmu", top=top, step=f"if (m->v[Y0] == 5 && t > 0.5) {code}")
    agents = dict(zip(("sound", "pump"), pair(model, trial=False), strict=True))
    (tmp_path / "s.toml").write_text(tomli_w.dumps({"stop_time": 1, "agents": agents}))
    command = [
        sys.executable,
        "-m",
        "petc_master",
        "run",
        "s.toml",
        "--no-plot",
        "--engine",
        engine,
    ]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert f"plant 'pump': its FMU {words}" in done.stderr and "isolate = true" in done.stderr
    assert done.returncode == exit_code
