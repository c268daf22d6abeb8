"""Builds Modelica text and drives the FMU through FMPy."""

import ctypes
import tempfile
from contextlib import contextmanager

import fmpy
from fmpy import fmi2
from fmpy.validation import validate_fmu

from petc_master.modelica.cache import cached_fmu


def build(folder, text, **options):
    source = folder / "M.mo"
    source.write_text(text, encoding="utf-8")
    return cached_fmu(source, **options)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def exchanged(fmu, stop, names, **options):
    """The last values, with FMPy's solver on the model exchange interface."""
    result = fmpy.simulate_fmu(
        str(fmu),
        fmi_type="ModelExchange",
        stop_time=stop,
        output_interval=stop / 100,
        relative_tolerance=1e-10,
        output=list(names),
        **options,
    )
    return {name: result[name][-1] for name in names}


class Running:
    """A co-simulation instance, with its variables by name."""

    def __init__(self, slave, description):
        self.slave = slave
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.time = 0.0
        self.log = []

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.slave, f"get{variable.type}")([variable.valueReference])[0]

    def read(self, names):
        return {name: self[name] for name in names}

    def run(self, length, steps):
        for _ in range(steps):
            self.step(length / steps)
        return self

    def __setitem__(self, name, value):
        variable = self.variables[name]
        getattr(self.slave, f"set{variable.type}")([variable.valueReference], [value])

    def initialise(self, values=None, tolerance=None, finish=True, start=0.0):
        self.slave.reset()
        self.time = start
        self.slave.setupExperiment(tolerance=tolerance, startTime=start)
        self.slave.enterInitializationMode()
        for name, value in (values or {}).items():
            self[name] = value
        if finish:
            self.slave.exitInitializationMode()
        return self

    def step(self, length):
        self.slave.doStep(self.time, length)
        self.time += length
        return self


@contextmanager
def running(fmu, folder):
    assert validate_fmu(str(fmu)) == []
    description = fmpy.read_model_description(fmu)
    slave = fmi2.FMU2Slave(
        guid=description.guid,
        modelIdentifier=description.coSimulation.modelIdentifier,
        unzipDirectory=fmpy.extract(fmu, tempfile.mkdtemp(dir=folder)),
    )
    model = Running(slave, description)
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(
        lambda *arguments: model.log.append(ctypes.string_at(arguments[4]).decode())
    )
    slave.instantiate(callbacks=callbacks)
    try:
        yield model
    finally:
        slave.freeInstance()
