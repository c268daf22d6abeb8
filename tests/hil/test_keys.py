import pytest

from petc_master.errors import InputError
from petc_master.scenario.messages import validated
from petc_master.scenario.plant import PlantSpec
from tests.hil.support import address_of, bound_socket, hardware

RIG = {"udp": "127.0.0.1:5", "listen": "0", "send": ["u:int8"], "receive": ["y:float64"]}


@pytest.mark.parametrize(
    ("keys", "paths"),
    [
        ({"dcp": "a.dcpx"}, ["a.dcpx"]),
        ({"dcp": {"description": "a.dcp", "stand_in": "m.fmu"}}, ["a.dcp", "m.fmu"]),
        ({"rig": RIG | {"limits": {"u": [-1, 1]}, "stand_in": "Integrator"}}, []),
        ({"rig": {"serial": "COM3", "receive": ["y:uint16"], "stand_in": "m.mo"}}, ["m.mo"]),
    ],
)
def test_tables_name_their_files_and_survive_a_round_trip(keys, paths):
    spec = validated(PlantSpec, keys)
    assert (spec.rig or spec.dcp).written_paths() == paths
    assert (
        validated(PlantSpec, spec.model_dump(mode="json", by_alias=True, exclude_none=True)) == spec
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rig": RIG | {"udp": "host"}}, "rig.udp: 'host' is not an IPv4 address"),
        ({"rig": RIG | {"listen": ":70000"}}, "rig.listen: ':70000' is not"),
        ({"rig": RIG | {"listen": None}}, "'udp' and 'listen' go together"),
        ({"rig": RIG | {"serial": "COM3"}}, "exactly one of 'udp' and 'serial'"),
        ({"rig": RIG | {"send": ["u"]}}, "Write NAME:TYPE"),
        ({"rig": RIG | {"send": ["u:flaot32"]}}, "Did you mean 'float32'"),
        ({"rig": RIG | {"send": ["y:int8"]}}, "two fields are named 'y'"),
        ({"rig": RIG | {"receive": []}}, "'receive' is empty"),
        ({"rig": RIG | {"limits": {"u": [1, -1]}}}, "lower limit is above"),
        ({"dcp": {}}, "needs its 'description'"),
        ({"dcp": {"description": "a", "period": 1}}, "lock-step has no 'period'"),
    ],
)
def test_bad_tables_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        validated(PlantSpec, keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rig": RIG, "speed": None}, "--realtime"),
        ({"dcp": {"description": "a", "mode": "free-running"}, "speed": None}, "--realtime"),
        ({"dcp": {"stand_in": "Integrator"}}, "--rehearse"),
        ({"rig": RIG, "max_step": 0.1}, "max_step: has no effect beside 'rig'"),
        ({"dcp": "a", "timeout": 3}, "Write it inside 'dcp'"),
        ({"rig": RIG | {"limits": {"U": [0, 1]}}}, "rig.limits.U: .*\nDid you mean 'u'"),
        ({"rig": RIG | {"safe": {"y": 0}}}, "rig.safe.y: 'y' is not an input"),
        ({"rig": RIG | {"limits": {"u": [1, 2]}}}, "rig.safe.u: the safe value 0 does not fit"),
        ({"rig": RIG | {"safe": {"u": 200}}}, "from -128 to 127"),
        ({"rig": RIG | {"safe": {"u": 0.5}}}, "whole number"),
        ({"rig": RIG | {"limits": {"u": [0.2, 0.8]}}}, "no int8 lies within"),
        ({"rig": RIG | {"udp": "127.0.0.1:0"}}, "port 0"),
        ({"rig": RIG | {"listen": "5"}}, "the rig's own address"),
    ],
)
def test_what_cannot_work_is_refused_before_a_socket_is_opened(keys, message):
    with pytest.raises(InputError, match=message):
        hardware(**keys)


def test_parameters_may_stay_beside_a_rig_with_a_note():
    with (
        bound_socket() as rig,
        hardware(rig=RIG | {"udp": address_of(rig)}, parameters={"x0": 1}) as plant,
    ):
        assert "a rig does not take parameters" in plant.report().notes[0]


def test_a_port_in_use_and_a_missing_device_are_named(tmp_path):
    with bound_socket() as taken, pytest.raises(InputError, match=r"rig\.listen: cannot listen"):
        hardware(rig=RIG | {"listen": address_of(taken)})
    with pytest.raises(InputError, match=r"rig\.serial: cannot open"):
        hardware(rig={"serial": str(tmp_path / "none"), "receive": ["y:int8"]})
