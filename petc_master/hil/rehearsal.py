"""Put a `cosim target` process in the place of each piece of hardware."""

import json
import logging
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from petc_master.children import out_of_reach
from petc_master.errors import InputError, located
from petc_master.hil.connect import fmu_keys
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.hardware import LOOPBACK, HardwareSpec, RealtimeSpec
from petc_master.scenario.plant import PlantSpec
from petc_master.ticks import to_seconds

_log = logging.getLogger(__name__)
_FREE_PORT = f"{LOOPBACK}:0"
_READY = re.compile(r"Serving .* at (\S+)\n")
_START_SECONDS = 600.0  # its model may have to be built first
_END_SECONDS = 5.0


@contextmanager
def rehearse(
    plants: Mapping[str, PlantSpec], files: Files, realtime: RealtimeSpec | None, start: int = 0
) -> Iterator[dict[str, PlantSpec]]:
    """Give the same plants, with those that have a `stand_in` pointing at it."""
    hardware = {name: table for name, spec in plants.items() if (table := spec.rig or spec.dcp)}
    real = [name for name, table in hardware.items() if table.stand_in is None]
    if len(real) == len(hardware):
        raise InputError(
            "no plant has a stand-in to rehearse with",
            "Add stand_in = \"MODEL\" to its 'rig' or 'dcp' table, or leave out --rehearse.",
        )
    for name in real:
        _log.warning("Plant '%s' has no stand-in: this rehearsal drives the real one.", name)
    speed = realtime.speed if realtime else 1.0
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="cosim-rehearsal-")))
        stand_ins = {}
        for number, (name, table) in enumerate(hardware.items()):
            if table.stand_in is not None:
                stand_in = _StandIn(name, plants[name], table, folder / str(number))
                with located(key=f"stand_in of plant '{name}'"):
                    stand_in.start(files, speed, start)
                stack.callback(stand_in.end)
                stand_ins[name] = stand_in
        yield {**plants, **{name: each.spec_when_ready() for name, each in stand_ins.items()}}


class _StandIn:
    _process: subprocess.Popen[bytes]

    def __init__(self, name: str, spec: PlantSpec, table: HardwareSpec, stem: Path) -> None:
        if spec.rig and spec.rig.serial and not hasattr(os, "openpty"):
            _log.warning(
                "This system has no pseudo-terminals, so plant '%s' is rehearsed over UDP: its "
                "frames do not take the time that they would at %d baud.",
                name,
                spec.rig.baud,
            )
            spec = spec.model_copy(update={"rig": spec.rig.model_copy(update={"serial": None})})
        self._name = name
        self._spec = spec
        self._table = table
        self._description = stem.with_suffix(".dcpx")
        self._output = stem.with_suffix(".log")
        self._is_ready = False

    def start(self, files: Files, speed: float, start: int) -> None:
        # -P: a module in the current folder must not take the place of one of ours.
        command = [sys.executable, "-P", "-m", "petc_master", "target", "--until-eof"]
        command += [f"--speed={speed!r}", f"--start-time={to_seconds(start)!r}"]
        command += [*self._model_options(files), *self._link_options()]
        files.find_model(model := str(self._table.stand_in))  # so that its error has the key
        with self._output.open("wb") as output:
            # Its input closes when this process ends, however that happens. Ctrl-C must not
            # end it before the safe values have arrived.
            self._process = subprocess.Popen(
                [*command, "--", model],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                **out_of_reach(),
            )

    def _model_options(self, files: Files) -> list[str]:
        values = {key: getattr(self._spec, key) for key in fmu_keys(self._spec)}
        moved = {written: str(path.absolute()) for written, path in files.moved.items()}
        options = [f"--files={json.dumps([str(files.folder.absolute()), moved])}"]
        return options + [f"--set={key}={_toml(value)}" for key, value in values.items()]

    def _link_options(self) -> list[str]:
        table, rig = self._table, self._spec.rig
        if rig is None:
            options = [f"--listen={_FREE_PORT}", f"--output={self._description}"]
            options += [f"--safe={name}={value!r}" for name, value in table.safe.items()]
            return [*options, f"--timeout={table.timeout!r}"]
        keys = rig.model_dump(exclude_none=True)
        if rig.serial is not None:
            return [f"--rig={_toml(keys)}", "--pty"]
        return [f"--rig={_toml(keys | {'udp': _FREE_PORT, 'listen': _FREE_PORT})}"]

    def spec_when_ready(self) -> PlantSpec:
        address = self._address()
        rig, dcp = self._spec.rig, self._spec.dcp
        changes = {key: getattr(FmuSpec(), key) for key in fmu_keys(self._spec)}  # all passed on
        if rig is not None:
            on_udp = {"udp": address, "listen": _FREE_PORT, "source": None}
            changes["rig"] = rig.model_copy(update={"serial": address} if rig.serial else on_udp)
        if dcp is not None:
            link = {
                "description": str(self._description),
                "udp": None,
                "data": None,
                "listen": None,
            }
            changes["dcp"] = dcp.model_copy(update=link)
        return self._spec.model_copy(update=changes)

    def _address(self) -> str:
        began = time.monotonic()
        while not (ready := _READY.search(self._said())):
            if self._process.poll() is not None or time.monotonic() - began > _START_SECONDS:
                raise InputError(
                    f"the stand-in of plant '{self._name}' did not start",
                    self._said().strip().removeprefix("Error: "),
                )
            time.sleep(0.01)
        self._is_ready = True
        return ready[1]

    def _said(self) -> str:
        return self._output.read_text(encoding="utf-8", errors="replace")

    def end(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_END_SECONDS)
        self._process.kill()
        self._process.wait()
        if self._is_ready and (messages := _READY.sub("", self._said()).strip()):
            _log.warning("The stand-in of plant '%s' said: %s", self._name, messages)


def _toml(value: object) -> str:
    """One line, as the command line takes it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(value[key])}" for key in value) + "}"
    return json.dumps(value, ensure_ascii=False)
