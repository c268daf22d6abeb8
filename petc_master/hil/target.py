"""Serve an FMU to a master in another process, as a DCP slave or as a rig."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Protocol

from petc_master.errors import InputError, located
from petc_master.hil.dcp.description import parse_description, read_description
from petc_master.hil.dcp.offer import describe, offer_of
from petc_master.hil.dcp.slave import Slave
from petc_master.hil.links import UdpSocket, resolve
from petc_master.hil.live_model import Watch
from petc_master.hil.rig_target import RigTarget
from petc_master.hil.safety import Limiter
from petc_master.plants.base import Plant
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.hardware import HardwareSpec, RigSpec

_log = logging.getLogger(__name__)


class Target(Protocol):
    address: str
    counters: Counter[str]

    def serve_once(self) -> None:
        """Do what is due. Unless the FMU is slow, it returns within hundredths of a second."""
        ...


def _loader(files: Files | None, start: int) -> PlantLoader:
    return PlantLoader(files or Files(Path.cwd()), stop=None, start=start)


def _tell_notes(plant: Plant) -> None:
    for note in plant.report().notes:
        _log.info("Note: %s.", note)


@contextmanager
def play_rig(
    model: FmuSpec,
    rig: RigSpec,
    speed: float,
    *,
    pty: bool,
    start: int = 0,
    files: Files | None = None,
) -> Iterator[Target]:
    with _loader(files, start) as loader, closing(loader.open("target", model)) as plant:
        _tell_notes(plant)
        with located(key="rig"):
            target = RigTarget(plant, rig, speed, pty=pty, start=start)
        with closing(target):
            yield target


@contextmanager
def serve_dcp(
    model: FmuSpec,
    spec: HardwareSpec,
    speed: float,
    description: Path,
    *,
    force: bool,
    start: int = 0,
    files: Files | None = None,
) -> Iterator[Target]:
    """Listen on `spec.listen`, and write the description file."""
    with _loader(files, start) as loader:

        def open_plant(parameters: Mapping[str, float | bool]) -> Plant:
            changed = model.model_copy(update={"parameters": {**model.parameters, **parameters}})
            return loader.open("target", changed)

        with closing(open_plant({})) as plant:
            _tell_notes(plant)
            offer = offer_of(plant)
        inputs = offer.inputs()
        types = {
            each.name: str(each.number_type) for each in offer.variables if each.name in inputs
        }
        safe = Limiter(types, {}, Counter()).safe_values(spec, inputs)
        udp = UdpSocket(resolve(str(spec.listen), "listen"), "listen")
        watch = Watch(safe, spec.timeout, speed, start)
        with closing(Slave(offer, open_plant, udp, watch)) as slave:
            _write(description, describe(offer, udp.address, start), force)
            yield slave


def _is_same_slave(path: Path, content: bytes) -> bool:
    """As when an earlier version wrote the file, or its user added to it."""
    with suppress(InputError):
        old, new = (
            (it.uuid, it.host, it.port, it.start, [(k, v.start) for k, v in it.variables.items()])
            for it in (read_description(path), parse_description(content.decode()))
        )
        return old == new
    return False


def _write(path: Path, content: bytes, force: bool) -> None:
    try:
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            return
        with path.open("wb" if force else "xb") as file:
            file.write(content)
    except FileExistsError:
        if _is_same_slave(path, content):
            _log.warning("%s differs from this slave's own description; --force renews it.", path)
            return
        raise InputError(
            "exists, and is not this slave's description",
            "Give another name with -o, or replace it with --force.",
            file=path,
        ) from None
    except OSError as error:
        problem = f"cannot be written: {error.strerror}"
        raise InputError(problem, "Give another place with -o.", file=path) from None
