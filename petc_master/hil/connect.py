"""From a scenario's `rig` or `dcp` table to a plant."""

from collections.abc import Iterable, Mapping, Sequence

from petc_master.errors import InputError, located
from petc_master.hil.dcp.description import read_description
from petc_master.hil.dcp.master import DcpPlant, join_slaves
from petc_master.hil.dcp.plan import typed_parameters
from petc_master.hil.remote import RemotePlant
from petc_master.hil.rig import RigPlant
from petc_master.plants.base import Plant
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.hardware import DcpSpec, RealtimeSpec, RigSpec
from petc_master.scenario.plant import PlantSpec


def open_hardware(
    name: str, spec: PlantSpec, files: Files, *, start: int, realtime: RealtimeSpec | None
) -> Plant:
    """Open this end of the link. The plant is not spoken to before its first read or `start`."""
    if spec.rig is not None:
        return _open_rig(name, spec, spec.rig, start, realtime)
    assert spec.dcp is not None
    return _open_slave(name, spec, spec.dcp, files, start, realtime)


def join_hardware(
    plants: Mapping[str, Plant], uses: Iterable[tuple[Plant, Sequence[str], Sequence[str]]]
) -> None:
    """Tell a run's hardware of each other, and of what each agent reads and writes.

    The grid reads before the agents are bound, and the first read fixes a slave's frames.
    """
    remote = [plant for plant in plants.values() if isinstance(plant, RemotePlant)]
    for each in remote:
        each.companions = remote
    join_slaves([plant for plant in remote if isinstance(plant, DcpPlant)])
    for plant, reads, writes in uses:
        if isinstance(plant, RemotePlant):
            plant.reader(reads)
            plant.writer(writes)


def fmu_keys(spec: FmuSpec) -> list[str]:
    """Those that differ from their defaults."""
    plain = FmuSpec()
    return [key for key in FmuSpec.model_fields if getattr(spec, key) != getattr(plain, key)]


def _open_rig(
    name: str, spec: PlantSpec, rig: RigSpec, start: int, realtime: RealtimeSpec | None
) -> Plant:
    keys = fmu_keys(spec)
    if rig.stand_in is None:
        # They may stay, so that a plant moves to a rig and back by one line; a note says so.
        _refuse([key for key in keys if key != "parameters"], "rig")
    with located(key="rig"):
        plant = RigPlant(name, rig, start, _speed(realtime))
    if keys:
        plant.notes.append(f"a rig does not take {', '.join(keys)}; only a rehearsal uses that")
    return plant


def _open_slave(
    name: str,
    spec: PlantSpec,
    dcp: DcpSpec,
    files: Files,
    start: int,
    realtime: RealtimeSpec | None,
) -> Plant:
    if dcp.stand_in is None:
        _refuse([key for key in fmu_keys(spec) if key != "parameters"], "dcp")
    with located(key="dcp"):
        speed = 1.0 if dcp.mode == "lock-step" else _speed(realtime)
        if dcp.description is None:
            raise InputError(
                "this slave has only a stand-in",
                "Run with --rehearse, or give the real slave's 'description'.",
            )
        description = read_description(files.find(dcp.description), spec.parameters)
    parameters = typed_parameters(spec.parameters, description)
    with located(key="dcp"):
        return DcpPlant(name, dcp, description, parameters, start, speed)


def _speed(realtime: RealtimeSpec | None) -> float:
    if realtime is None:
        raise InputError("this plant runs on its own clock", "Run with --realtime.")
    return realtime.speed


def _refuse(keys: list[str], table: str) -> None:
    if keys:
        inside = f"Write it inside '{table}'." if keys[0] == "timeout" else "Remove it."
        raise InputError(
            f"has no effect beside '{table}'",
            f"{inside} Keys for an FMU apply only to the 'stand_in' of a rehearsal.",
            key=keys[0],
        )
