"""Every exported agent of the shipped cases, on this machine and on a Cortex-M4F in QEMU.

    python -m benchmarks.firmware

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm. It prints each
case's sizes and how its self-tests went, and fails if one of them does.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import petc_master
from petc_master.engine.timing import plan_timing
from petc_master.export.agent import exported_agent
from petc_master.export.replay import replay_of
from petc_master.export.sources import firmware_sources
from petc_master.results.result import record_of

CASES = ("consensus", "consensus_can", "platoon", "pendulums")
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic")
HOST = ("cc", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
ARM = ("arm-none-eabi-gcc", *STRICT, "-Os", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard")
ARM += ("-mfpu=fpv4-sp-d16", "-ffunction-sections")
BOARD = ("--specs=rdimon.specs", "-Wl,--section-start=.vectors=0")
QEMU = ("qemu-system-arm", "-M", "mps2-an386", "-semihosting", "-nic", "none", "-display", "none")
START = Path(__file__).with_name("cortex_m4f.c")


def call(folder: Path, *command: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(
        words, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120
    )
    if done.returncode:
        sys.exit(f"{' '.join(words)}\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def sizes(folder: Path, prefix: str) -> tuple[int, int, int]:
    """Its own code and constants, the same with what it takes from libraries, and its state."""
    code = [*folder.glob("*_agent.c"), *folder.glob("*_can.c")]
    call(folder, *ARM, "-r", "-nostdlib", *code, "-o", "own.o")
    public = re.findall(r" T (\w+)", call(folder, "arm-none-eabi-nm", "own.o"))
    alone = ["-nostartfiles", "--specs=nano.specs", f"-Wl,--gc-sections,--entry={prefix}_sample"]
    call(folder, *ARM, *alone, *(f"-u{name}" for name in public), "own.o", "-lm", "-o", "all")
    (folder / "state.in").write_text(f'#include "{prefix}_agent.h"\n{prefix}_agent state;\n')
    call(folder, *ARM, "-c", "-xc", "state.in", "-o", "state.o")
    rows = call(folder, "arm-none-eabi-size", "own.o", "all", "state.o").splitlines()[1:]
    own, linked, state = ([int(word) for word in row.split()[:3]] for row in rows)
    return own[0], linked[0] + linked[1], state[2]


def outcome(printed: list[str]) -> str:
    samples, ties = (
        sum(int(each) for each in re.findall(pattern, "".join(printed)))
        for pattern in (r"passed: (\d+)", r"(\d+) decisions differ")
    )
    parts = sorted(int(each) / 1000 for each in re.findall(r"after (\d+) ms", "".join(printed)))
    alone = f"{len(parts)} part from the run, after {parts[0]} to {parts[-1]} s" if parts else ""
    return f"{ties} of {samples} decisions differ; on their own {alone or 'none parts from it'}"


def check(case: str) -> None:
    scenario = petc_master.load(case)
    record, timing = record_of(petc_master.simulate(scenario)), plan_timing(scenario)
    for precision in ("double", "float"):
        on_host, on_arm, found = [], [], []
        for name in scenario.spec.agents:
            agent = exported_agent(timing, name, is_float=precision == "float")
            sources = firmware_sources(agent, record, replay_of(agent, record, sys.maxsize))
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(temporary)
                for file, text in sources.items():
                    (folder / file).write_text(text)
                code = [file for file in sources if file.endswith(".c")]
                call(folder, *HOST, *code, "-lm", "-o", "host")
                on_host.append(call(folder, folder / "host"))
                call(folder, *ARM, *BOARD, START, *code, "-lm", "-o", "arm")
                on_arm.append(call(folder, *QEMU, "-kernel", "arm"))
                found.append(sizes(folder, agent.prefix))
        assert all("passed" in each for each in on_host + on_arm)
        own, linked, state = map(max, zip(*found, strict=True))
        print(f"{case}, {len(found)} agents in {precision}")
        print(f"  at most {own} bytes of code, {linked} with its libraries, and {state} of state")
        print(f"  here:       {outcome(on_host)}\n  Cortex-M4F: {outcome(on_arm)}", flush=True)


if __name__ == "__main__":
    if not (shutil.which(ARM[0]) and shutil.which(QEMU[0])):
        sys.exit(__doc__)
    for each in sys.argv[1:] or CASES:
        check(each)
