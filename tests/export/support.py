"""Export agents, and build their C as strictly as a user may."""

import re
import subprocess

import petc_master
from petc_master.engine.timing import plan_timing
from petc_master.export.agent import exported_agent
from petc_master.export.replay import replay_of
from petc_master.export.sources import firmware_sources
from petc_master.results.result import record_of

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow"]
STRICT += ["-Wdouble-promotion"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
EXACT = "0 decisions differ within rounding.\nWith its own eta, it makes every recorded decision."


def export(source, folder, names=None, floats=(), overrides=None):
    """From one run. The answer has each agent's prefix."""
    scenario = petc_master.load(source, overrides)
    record, timing = record_of(petc_master.simulate(scenario)), plan_timing(scenario)
    prefixes = {}
    for name in names or scenario.spec.agents:
        agent = exported_agent(timing, name, is_float=name in floats)
        for file, text in firmware_sources(agent, record, replay_of(agent, record, 10**6)).items():
            (folder / file).write_text(text, encoding="ascii")
        prefixes[name] = agent.prefix
    return prefixes


def build(folder, *arguments):
    command = ["cc", *STRICT, f"-I{folder}", *map(str, arguments), "-lm", "-o", "program"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:3000]
    return folder / "program"


def output_of(program):
    done = subprocess.run([program], capture_output=True, text=True, timeout=1200)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def self_tests(folder, prefixes, options=SANITIZERS):
    """What each agent's self-test prints. One program holds them all, which must link."""
    files, calls = [], []
    for prefix in prefixes.values():
        unit = f'#include "{prefix}_agent.c"\n#define main {prefix}_main\n'
        (folder / f"{prefix}_unit.c").write_text(f'{unit}#include "{prefix}_selftest.c"\n')
        files += [f"{prefix}_unit.c", *folder.glob(f"{prefix}_can.c")]
        calls.append(f'int {prefix}_main(void); {prefix}_main(); puts("--");')
    (folder / "all.c").write_text(f"#include <stdio.h>\nint main(void) {{{' '.join(calls)}}}\n")
    printed = output_of(build(folder, *options, "all.c", *files))
    return dict(zip(prefixes, re.findall(r"(?s)(.*?)\n--\n", printed), strict=True))
