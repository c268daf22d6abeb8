"""FMUs as people pack them, and files that are no FMU."""

import tempfile
import zipfile

import fmpy
import pytest

from petc_master.errors import InputError
from petc_master.plants.description import archive
from petc_master.toolchain import fmi_headers
from tests import third_party
from tests.plants.support import description, exact, final, members, notes, opener, pack, unpacked

SECOND = 10**9
XML = "modelDescription.xml"
BINARY = f"binaries/{fmpy.platform}/Quirky{fmpy.sharedLibraryExtension}"


def run(model, **keys):
    with opener() as open_plant:
        return final(open_plant(model, trial=False, **keys), [SECOND])


@pytest.fixture
def private(tmp_path, monkeypatch):
    """An empty cache and temporary folder."""
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    return tmp_path


def test_backslashes_and_dots_in_a_zips_names(tmp_path):
    files = {".\\" + name.replace("/", "\\"): content for name, content in members().items()}
    assert run(pack(tmp_path / "m.fmu", files | {"sources\\": ""})) == pytest.approx(exact(1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_a_description_in_another_encoding(tmp_path, encoding):
    xml = description("sound").replace('modelName="Quirky"', 'modelName="Kühler"')
    xml = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>{xml}'
    model = pack(tmp_path / "m.fmu", members() | {XML: xml.encode(encoding)})
    with opener() as open_plant:
        assert open_plant(model, trial=False).info.name == "Kühler"


@pytest.mark.parametrize("cache", ["my cache", "a-file/cache"])
def test_resources_of_an_unpacked_fmu_with_an_unfit_cache(private, monkeypatch, cache):
    (private / "a-file").touch()
    monkeypatch.setenv("COSIM_CACHE", str(private / cache))
    model = pack(private / "m.fmu", members("resource") | {"resources/data/x0.txt": "7"})
    zipfile.ZipFile(model).extractall(private / "my modèle")
    assert run(private / "my modèle") == pytest.approx(exact(1, x0=7))
    assert not list((private / "temp").iterdir())


def test_a_damaged_cache_entry_is_mended(private):
    model = pack(private / "m.fmu", members("resource") | {"resources/data/x0.txt": "7"})
    folder = archive.unpack(model, lambda: None).folder
    (folder / "resources/data/x0.txt").write_text("8")
    (folder / BINARY).write_bytes(b"")
    (folder / XML).unlink()
    assert run(model) == pytest.approx(exact(1, x0=7))


@pytest.mark.parametrize("name", ["../out.txt", "resources\\..\\..\\out.txt", "/out.txt", "C:/o"])
def test_no_path_leaves_its_folder(private, name):
    model = pack(private / "m.fmu", members() | {name: "text"})
    with pytest.raises(InputError, match="could lead out of its folder"):
        run(model)
    assert not (private / "cache").exists()


@pytest.mark.parametrize("file", [XML, "sources/buildDescription.xml"])
def test_no_entity_is_expanded(tmp_path, file):
    xml = '<!DOCTYPE d [<!ENTITY name "Quirky">]>' + description("&name;", 3)
    with pytest.raises(InputError, match="DOCTYPE"):
        run(pack(tmp_path / "m.fmu", members(version=3) | {file: xml}))


@pytest.mark.parametrize(
    ("limit", "unit"),
    [("MOST_FILES", "files"), ("MOST_BYTES", "MiB when"), ("MOST_XML_BYTES", "MiB of")],
)
def test_sizes_are_limited_before_anything_is_written(private, monkeypatch, quirky, limit, unit):
    monkeypatch.setattr(archive, limit, 1)
    with pytest.raises(InputError, match=f"over the limit of . {unit}"):
        run(quirky())
    assert not (private / "cache").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda files: {f"m/{name}": each for name, each in files.items()},
            "not the folder itself",
        ),
        (lambda files: files | {XML: "<fmi"}, "not well-formed"),
        (lambda files: files | {XML: "<html/>"}, "cannot be read"),
        (lambda files: files | {XML: files[XML].replace("2.0", "4.0")}, "version: 4.0"),
        (lambda files: {XML: files[XML]}, f"no {BINARY}.*no binary at all"),
        (
            lambda files: {XML: files[XML], "binaries/win32/Quirky.dll": ""},
            f"it has binaries/win32/Quirky.dll\nExport it for {fmpy.platform}",
        ),
        (lambda files: files | {BINARY: "text"}, "binary of Quirky cannot be loaded"),
        (
            lambda files: files | {BINARY: files[BINARY].replace(b"libm.so", b"libq.so")},
            r"libq\.so.*\n.*install it",
        ),
        (
            lambda files: files | {XML: files[XML].replace('ier="Quirky', 'ier="../Quirky')},
            "is not a name",
        ),
    ],
)
def test_a_broken_fmu_is_refused_with_its_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=message) as refusal:
        run(pack(tmp_path / "m.fmu", change(members())))
    assert refusal.value.key == "model"


def test_a_cut_off_zip_is_refused(quirky):
    model = quirky()
    model.write_bytes(model.read_bytes()[:-300])
    with pytest.raises(InputError, match="not a readable FMU"):
        run(model)


def test_an_fmu_that_fails_validation_runs_with_a_note(tmp_path, open_plant):
    xml = description("sound").replace('<Real start="0.25"/>', '<Real start="0.25" colour="red"/>')
    plant = open_plant(pack(tmp_path / "m.fmu", members() | {XML: xml}), trial=False)
    assert final(plant, [SECOND]) == pytest.approx(exact(1))
    assert "breaks the FMI standard" in notes(plant) and "colour" in notes(plant)


@pytest.mark.parametrize("version", [2, 3])
def test_sources_are_compiled_when_there_is_no_binary(tmp_path, open_plant, version):
    files = unpacked(third_party.fmu("Dahlquist", version))
    sources = {name: each for name, each in files.items() if not name.startswith("binaries")}
    plant = open_plant(pack(tmp_path / "m.fmu", sources), inner_step=0.1)
    assert final(plant, [SECOND], "x") == pytest.approx(0.9**10)


def test_sources_with_a_prefix_and_their_own_fmi_header_are_compiled(tmp_path, open_plant):
    files = unpacked(third_party.fmu("Dahlquist", 2))
    sources = {name: each for name, each in files.items() if not name.startswith("binaries")}
    header = (fmi_headers() / "fmi2Functions.h").read_bytes()
    sources["sources/fmi2Functions.h"] = header
    prefix = b'#define FMI2_FUNCTION_PREFIX Dahlquist_\n#include "fmi2Functions.h"\n'
    sources["sources/all.c"] = prefix + sources["sources/all.c"]
    plant = open_plant(pack(tmp_path / "m.fmu", sources), inner_step=0.1)
    assert final(plant, [SECOND], "x") == pytest.approx(0.9**10)


def test_units_come_from_the_variable_or_its_type(tmp_path, open_plant):
    units = """<UnitDefinitions><Unit name="degC"><BaseUnit K="1" offset="273.15"/></Unit>
    <Unit name="furlong"><BaseUnit/></Unit></UnitDefinitions><TypeDefinitions>
    <SimpleType name="T"><Real unit="degC"/></SimpleType></TypeDefinitions><ModelVariables>"""
    xml = description("sound").replace("<ModelVariables>", units)
    xml = xml.replace("<Real />", '<Real declaredType="T"/>', 1)
    xml = xml.replace("<Real />", '<Real unit="degC" relativeQuantity="true"/>')
    xml = xml.replace('<Real start="0"/>', '<Real start="0" unit="furlong"/>')
    model = pack(tmp_path / "m.fmu", members() | {XML: xml})
    y, z, u = (open_plant(model, trial=False).info.variables[name] for name in "yzu")
    assert (y.unit, y.base_unit.exponents, y.base_unit.offset) == (
        "degC",
        (0, 0, 0, 0, 1, 0, 0),
        273.15,
    )
    assert (z.relative, u.unit, u.base_unit) == (True, "furlong", None)


def test_what_is_not_supported_is_named(tmp_path, quirky):
    clock = """<Clock name="tick" valueReference="20" causality="input" intervalDecimal="1"
    intervalVariability="constant"/></ModelVariables>"""
    xml = description("sound", 3).replace("</ModelVariables>", clock)
    with pytest.raises(InputError, match="tick the clock 'tick'"):
        run(pack(tmp_path / "m.fmu", members(version=3) | {XML: xml}))
    with pytest.raises(InputError, match="interface: Quirky does not offer model-exchange"):
        run(quirky(), interface="model-exchange")
