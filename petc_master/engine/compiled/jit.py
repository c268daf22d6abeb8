"""How the kernel is compiled, and the cache of the compiled code."""

import hashlib
import inspect
import logging
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from petc_master.locations import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
# The kernel allocates nothing, so it needs no reference counts; they would dominate its time.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_sources = {
    Path(__file__),
    *map(Path(__file__).with_name, ("machine.py", "records.py", "programs.py")),
}
_log = logging.getLogger(__name__)


def jitable(function: Function, *, inline: bool = False) -> Function:
    """Let the kernel call this plain Python function."""
    _sources.add(Path(inspect.getfile(function)))
    register_jitable(forceinline=inline, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return function


def inlined(function: Function) -> Function:
    """For what runs at every sample: a real call would copy all its arrays."""
    return jitable(function, inline=True)


def _call_address(context: Any, address: Any, arguments: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        prototype = ir.FunctionType(ir.IntType(32), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), unpacked)

    return numba.int32(address, arguments), generate


# Call the C function at an address with a tuple of 64-bit arguments. Addresses are data to the
# kernel, so its compiled code fits every FMU and can be cached.
call_address: Callable[[int, tuple[Any, ...]], int] = intrinsic(_call_address)


def is_cached(function: Callable[..., Any]) -> bool:
    return _folder_for(function).with_suffix(".sha256").is_file()


def _folder_for(function: Callable[..., Any]) -> Path:
    # numba would notice a change only in the function's own file, and no damage at all.
    files = sorted(_sources | {Path(inspect.getfile(function))})
    return cache_folder("engine") / _digest(files, numba.__version__)[:32]


def compiled(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The function, compiled for these arguments or taken from the cache."""
    folder = _folder_for(function)
    signature = tuple(map(numba.typeof, arguments))
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            seal = folder.with_suffix(".sha256")
            if not (seal.is_file() and seal.read_bytes() == _seal(folder)):
                _log.info("Compiling the engine; later runs reuse it.")
                shutil.rmtree(folder, ignore_errors=True)
            dispatcher = _compile(function, signature, folder)
            seal.write_bytes(_seal(folder))
    except OSError:
        dispatcher = _compile(function, signature, None)
    # The argument types never change, so skip working them out at every call.
    entry: Callable[..., Any] = dispatcher.get_overload(signature)
    return entry


def _compile(function: Callable[..., Any], signature: tuple[Any, ...], folder: Path | None) -> Any:
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        # An FMU may log, or crash, in a thread of its own while the kernel waits for it.
        return numba.njit([signature], cache=folder is not None, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before


def _seal(folder: Path) -> bytes:
    return _digest(sorted(path for path in folder.rglob("*") if path.is_file())).encode()


def _digest(files: list[Path], salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()
