"""Loading an FMU's binary."""

import ctypes
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from fmpy import fmi1, fmi2, fmi3

from petc_master.errors import InputError
from petc_master.plants.description import copies
from petc_master.plants.description.binary import find_binary, function_prefix
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE, Interface, Model
from petc_master.plants.fmi import linking
from petc_master.plants.fmi.instance import missing_function
from petc_master.plants.processes.state import ProcessState

_FMPY_CLASSES = {
    (1, CO_SIMULATION): fmi1.FMU1Slave,
    (2, CO_SIMULATION): fmi2.FMU2Slave,
    (2, MODEL_EXCHANGE): fmi2.FMU2Model,
    (3, CO_SIMULATION): fmi3.FMU3Slave,
    (3, MODEL_EXCHANGE): fmi3.FMU3Model,
}
_HOT_CALLS = {
    1: ("{}_fmiDoStep", "{}_fmiGetReal", "{}_fmiSetReal"),
    2: ("fmi2DoStep", "fmi2GetReal", "fmi2SetReal"),
    3: ("fmi3DoStep", "fmi3GetFloat64", "fmi3SetFloat64"),
}
_corrupt: set[Path] = set()
# For each shipped library that the system's loader knows by name alone, the binary that has it.
_claimed: dict[str, Path] = {}


class NameTakenError(InputError):
    """In this process, the FMU would be handed another's library."""


class Library:
    """A loaded binary. A private one has its own copy of the FMU's files."""

    private_loads = 0  # in this process

    def __init__(self, model: Model, interface: Interface, *, is_private: bool = False) -> None:
        self.model = model
        self.interface = interface
        self.is_private = is_private
        Library.private_loads += is_private
        self.folder = model.folder
        self._binary = binary = find_binary(model, interface)
        bound = set[str]()
        if is_private or binary in _corrupt or linking.needs_relinking(model.folder, binary):
            self.folder = copies.copy_all(model)
            self._binary = self.folder / binary.relative_to(model.folder)
            # One with an interpreter is isolated, and may bring hundreds of libraries.
            bound = linking.relink(
                self.folder, self._binary, everything=not model.shares_an_interpreter
            )
        self._helpers = linking.helpers(self.folder, self._binary)
        of_interfaces = {flags.modelIdentifier for flags in model.interfaces.values()}
        self.known_by_name = [
            name
            for name, path in self._helpers.items()
            if name not in bound
            and path.stem not in of_interfaces
            and path.is_relative_to(self._binary.parent)
        ]
        try:
            self._check_names()
            # Instances are copies of it: FMPy takes milliseconds to bind a binary's functions.
            self.prototype = self._load()
        except InputError:
            self.remove_files()
            raise
        _claimed.update(dict.fromkeys(self.known_by_name, self._binary))
        if model.version == 1:
            _mend_result_types(self.prototype)

    def _check_names(self) -> None:
        for name in self.known_by_name:
            if _claimed.get(name, self._binary) != self._binary:
                raise NameTakenError(
                    f"{self.model.name} ships {name}, and another library of that name is loaded",
                    "Give the libraries different names, or use one such FMU in a process.",
                    key="model",
                )

    def _load(self) -> Any:
        state = ProcessState()
        try:
            return _lenient(_FMPY_CLASSES[self.model.version, self.interface])(
                guid=self.model.description.guid or "",
                modelIdentifier=function_prefix(self.model, self.interface, self._binary),
                unzipDirectory=str(self.folder),
                libraryPath=str(self._binary),
            )
        except Exception as error:  # FMPy raises the bare class
            reason = str(error.__context__ or error).replace(f"{self._binary}: ", "")
            shipped = next((name for name in self._helpers if f"{name}:" in reason), None)
            remedy = "If that names a library, install it. Otherwise export the FMU again."
            if shipped:
                place = self._helpers[shipped].relative_to(self.folder).as_posix()
                remedy = f"The FMU has {place}. Put a copy on the system's library path."
            raise InputError(
                f"the binary of {self.model.name} cannot be loaded: {reason}", remedy, key="model"
            ) from None
        finally:
            # FMPy stays in the binary's folder if it fails; -ffast-math sets a mode as it loads.
            state.restore()

    @cached_property
    def hot_calls(self) -> tuple[Any, ...]:
        """doStep, and get and set for doubles, with no `argtypes`; empty if one is missing."""
        # Keeping the GIL is faster, but would stall a foreign FMU that logs from a thread.
        kind = ctypes.PyDLL if self.model.is_own else ctypes.CDLL
        binary = kind(self.prototype.dll._name, handle=self.prototype.dll._handle)
        names = (
            name.format(self.prototype.modelIdentifier) for name in _HOT_CALLS[self.model.version]
        )
        calls = tuple(getattr(binary, name, None) for name in names)
        return calls if all(calls) else ()

    @property
    def is_corrupt(self) -> bool:
        return self._binary in _corrupt

    def condemn(self) -> None:
        """After a fatal status, the standard allows no call to any instance of the binary."""
        _corrupt.add(self._binary)

    def unload(self) -> None:
        if not self.is_corrupt:
            self.prototype.freeLibrary()
        self.remove_files()

    def remove_files(self) -> None:
        if self.folder != self.model.folder:
            copies.remove(self.folder)


class _Exports:
    """A binary in which a missing function is an error only once it is called."""

    def __init__(self, binary: ctypes.CDLL) -> None:
        self._binary = binary

    def __getattr__(self, name: str) -> Any:
        def missing(*_: object) -> None:
            raise missing_function(name)

        return getattr(self._binary, name, missing)


@cache
def _lenient(base: Any) -> Any:
    """FMPy demands every function, even those of capabilities that the FMU declares false."""

    def load_functions(fmu: Any) -> None:
        binary, fmu.dll = fmu.dll, _Exports(fmu.dll)
        base._loadFunctions(fmu)
        fmu.dll = binary

    return type(base.__name__, (base,), {"_loadFunctions": load_functions})


def _mend_result_types(slave: Any) -> None:
    """FMPy 0.3.32 takes the status of these for a string, and would crash on any but OK."""
    for name in ("fmi1InitializeSlave", "fmi1DoStep"):
        slave._functions[name].restype = ctypes.c_int


_shared: dict[tuple[Path, Interface], Library] = {}


def shared_library(model: Model, interface: Interface) -> Library:
    """Never unloaded: some FMUs leak at every load, and crash at about the thousandth."""
    key = (model.folder, interface)
    if key not in _shared or _shared[key].is_corrupt:
        _shared[key] = Library(model, interface)
    return _shared[key]


def release_names() -> None:
    """For a trial, which loads one FMU again and again."""
    _claimed.clear()


def is_loaded(model: Model) -> bool:
    return any((model.folder, interface) in _shared for interface in model.interfaces)
