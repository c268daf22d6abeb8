"""Compiling C sources into a shared library for this machine."""

import atexit
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from petc_master.errors import InputError

# FMI 2's name for this platform, and the ending of its shared libraries.
_SYSTEM, LIBRARY_SUFFIX = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}.get(
    sys.platform, ("linux", ".so")
)
FMI_PLATFORM = f"{_SYSTEM}{64 if sys.maxsize > 2**32 else 32}"
_TIME_LIMIT = 900
_REMEDY = (
    "Install a C compiler (gcc or clang), name one in the environment variable CC, or install "
    "the extra that brings its own, from the project's folder: pip install '.[zig]'"
)


def compile_library(
    sources: Sequence[Path],
    output: Path,
    *,
    include: Sequence[Path] = (),
    defines: Sequence[str] = (),
) -> None:
    """Compile and link `sources`. The FMI headers are always on the include path."""
    # There is no shell, and an absolute path cannot be taken for an option or a response file.
    command = [
        *find_compiler(),
        *("-shared", "-O2", "-ffp-contract=off"),  # fused operations round by the processor
        *(() if _SYSTEM == "win" else ("-fPIC",)),
        *(f"-I{folder.absolute()}" for folder in (*include, fmi_headers())),
        *(f"-D{define}" for define in defines if define),
        *(str(source.absolute()) for source in sources),
        *("-o", str(output.absolute()), "-lm"),
    ]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIME_LIMIT, check=False
        )
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        raise InputError(f"the C compiler '{command[0]}' did not run: {error}", _REMEDY) from None
    if done.returncode or not output.is_file():
        lines = (done.stderr or done.stdout).decode(errors="replace").splitlines()
        errors = [line for line in lines if "error" in line] or lines
        raise InputError("\n".join([f"the C compiler '{command[0]}' failed", *errors[:8]]), _REMEDY)


def find_compiler() -> list[str]:
    """The start of a command line: $CC, else the system's compiler, else the zig extra."""
    if chosen := os.environ.get("CC", "").strip():
        for words in _readings(chosen):
            if words and shutil.which(words[0]):
                return words
        raise InputError(f"there is no C compiler '{chosen}', which CC names", _REMEDY)
    for name in ("cc", "gcc", "clang"):
        if found := shutil.which(name):
            return [found]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-P", "-m", "ziglang", "cc", "-target", _zig_target()]
    raise InputError("no C compiler was found, and one is needed to build an FMU", _REMEDY)


def _readings(command: str) -> Iterator[list[str]]:
    """As one path, as a shell splits it, and as Windows does, where a backslash is a letter."""
    yield [command]
    if sys.platform != "win32":
        with suppress(ValueError):
            yield shlex.split(command)
    yield [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|\S)+', command)]


def spare_folder() -> Path:
    """For what is built when the cache cannot be written. It goes with this process."""
    folder, owner = tempfile.mkdtemp(prefix="cosim-models-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # not in a forked worker
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def fmi_headers() -> Path:
    """The folder in which FMPy ships the standard's headers."""
    fmpy = importlib.util.find_spec("fmpy")
    assert fmpy and fmpy.origin, "fmpy is a dependency"
    return Path(fmpy.origin).parent / "c-code"


def _zig_target() -> str:
    """Without a target, zig emits code for this very processor."""
    machine = platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    linux = "linux-gnu" if platform.libc_ver()[0] == "glibc" else "linux-musl"
    return f"{machine}-{ {'win': 'windows-gnu', 'darwin': 'macos'}.get(_SYSTEM, linux) }"
