"""Loading an FMU's binary."""

import ctypes
import os
import shutil
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

from fmpy import fmi1, fmi2, fmi3

from petc_master.errors import InputError
from petc_master.plants.description.archive import DESCRIPTION, UNFINISHED
from petc_master.plants.description.binary import find_binary
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE, Interface, Model

_OF_OTHER_RUNS = shutil.ignore_patterns(f"*{UNFINISHED}")
_FMPY_CLASSES = {
    (1, CO_SIMULATION): fmi1.FMU1Slave,
    (2, CO_SIMULATION): fmi2.FMU2Slave,
    (2, MODEL_EXCHANGE): fmi2.FMU2Model,
    (3, CO_SIMULATION): fmi3.FMU3Slave,
    (3, MODEL_EXCHANGE): fmi3.FMU3Model,
}


class Library:
    """A loaded binary, with its own copy of the FMU's files if `copy_into` is given."""

    def __init__(self, model: Model, interface: Interface, copy_into: Path | None = None) -> None:
        self.model = model
        self.interface = interface
        self.folder = model.folder
        binary = find_binary(model, interface)
        if copy_into is not None:
            self.folder = _copy_files(model, copy_into)
            binary = self.folder / binary.relative_to(model.folder)
        self.resources_uri = (self.folder / "resources").as_uri().encode()
        # Instances are copies of it: FMPy takes milliseconds to bind a binary's functions.
        self.prototype = self._load(binary)
        if model.version == 1:
            _mend_result_types(self.prototype)

    def _load(self, binary: Path) -> Any:
        working_folder = Path.cwd()
        try:
            return _FMPY_CLASSES[self.model.version, self.interface](
                guid=self.model.description.guid or "",
                modelIdentifier=self.model.interfaces[self.interface].modelIdentifier,
                unzipDirectory=str(self.folder),
                libraryPath=str(binary),
            )
        except Exception as error:  # FMPy raises the bare class
            reason = str(error.__context__ or error).replace(f"{binary}: ", "")
            raise InputError(
                f"the binary of {self.model.name} cannot be loaded: {reason}",
                "If that names a library, install it. Otherwise export the FMU again for this "
                "platform.",
                key="model",
            ) from None
        finally:
            os.chdir(working_folder)  # FMPy stays in the binary's folder when it fails

    @cached_property
    def hot_calls(self) -> tuple[Any, Any, Any]:
        """doStep, and get and set for doubles, with no `argtypes` to convert through."""
        # Keeping the GIL is faster, but would stall a foreign FMU that logs from a thread.
        kind = ctypes.PyDLL if self.model.is_own else ctypes.CDLL
        binary = kind(self.prototype.dll._name, handle=self.prototype.dll._handle)
        if self.model.version == 2:
            return binary.fmi2DoStep, binary.fmi2GetReal, binary.fmi2SetReal
        return binary.fmi3DoStep, binary.fmi3GetFloat64, binary.fmi3SetFloat64

    def unload(self) -> None:
        self.prototype.freeLibrary()


def _mend_result_types(slave: Any) -> None:
    """FMPy 0.3.32 takes the status of these for a string, and would crash on any but OK."""
    for name in ("fmi1InitializeSlave", "fmi1DoStep"):
        slave._functions[name].restype = ctypes.c_int


def _copy_files(model: Model, parent: Path) -> Path:
    """The loader takes a copy for another library, so it gets global variables of its own."""
    try:
        folder = Path(tempfile.mkdtemp(dir=parent))
        shutil.copy(model.folder / DESCRIPTION, folder)
        for part in ("binaries", "resources"):
            shutil.copytree(model.folder / part, folder / part, ignore=_OF_OTHER_RUNS)
    except OSError as error:
        raise InputError(
            f"{model.name} cannot be copied for one more instance: {error}",
            "Check the free space in the temporary folder.",
        ) from None
    return folder


_shared: dict[tuple[Path, Interface], Library] = {}


def shared_library(model: Model, interface: Interface) -> Library:
    """Never unloaded: some FMUs leak at every load, and crash at about the thousandth."""
    key = (model.folder, interface)
    if key not in _shared:
        _shared[key] = Library(model, interface)
    return _shared[key]


def is_loaded(model: Model) -> bool:
    return any((model.folder, interface) in _shared for interface in model.interfaces)
