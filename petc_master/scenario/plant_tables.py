"""Each plant's table with its matrices and computed parameters worked out, and its arrays."""

from collections.abc import Iterator
from contextlib import contextmanager

from petc_master.errors import InputError, located
from petc_master.locations import shipped_models
from petc_master.scenario.constants import Constants
from petc_master.scenario.elements import Arrays, Describe
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.linear import Linear
from petc_master.scenario.merging import Origins, Table
from petc_master.scenario.messages import validated
from petc_master.scenario.parameters import Parameters


class Plants:
    """The tables are not checked yet, so whatever has the wrong form is left for that check."""

    def __init__(
        self,
        document: Table,
        origins: Origins,
        constants: Constants,
        files: Files,
        describe: Describe | None,
    ) -> None:
        self.tables: dict[str, Table] = dict(document["plants"])
        self.arrays: dict[str, Arrays] = {}
        self.linear: dict[str, Linear] = {}
        self._origins, self._constants = origins, constants
        self._files, self._describe = files, describe
        self._known: dict[str, Arrays | InputError] = {}
        self._shipped = shipped_models()
        self._unread: dict[str, InputError] = {}
        self._linear_by_keys: dict[object, Linear] = {}
        seed, times = document.get("seed"), map(document.get, ("start_time", "stop_time"))
        self._seed = seed if isinstance(seed, int) else 0
        self._span = [t if isinstance(t, int | float) and 0 < t < 1e9 else 0 for t in times]
        places = {name: index for index, name in enumerate(origins.tables, start=1)}
        for name, table in self.tables.items():
            if isinstance(table, dict) and isinstance(table.get("parameters", {}), dict):
                is_own = name in places and "plant" not in origins.tables[name][1]
                numbers = {"i": places[name], "n": len(places)} if is_own else {}
                with self.blame(name):
                    self.tables[name] = self._worked_out(name, table, numbers)

    @contextmanager
    def blame(self, owner: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.key = error.key if error.file else self._origins.key(owner, error.key)
            raise

    def check_were_read(self) -> None:
        """A model that cannot be read explains why a size does not fit."""
        for name, error in self._unread.items():
            with self.blame(name):
                raise error

    def _worked_out(self, name: str, table: Table, numbers: dict[str, int]) -> Table:
        written = {key: (f"parameters.{key}", v) for key, v in table.get("parameters", {}).items()}
        if isinstance(model := table.get("model"), dict):
            self.linear[name] = linear = self._linear(model)
            self.arrays[name] = linear.arrays
            if "x0" in model and "x0" in written:
                raise InputError("x0 is also in 'parameters'", "Keep one.", key="model.x0")
            if "x0" in model:
                written["x0"] = "model.x0", _with_formulas(model["x0"])
        else:
            self.arrays[name] = self._described(name, table)
        parameters = Parameters(name, self._seed, numbers, self._constants, self.arrays[name])
        values = {}
        for parameter, (key, value) in written.items():
            with located(key=key):
                values[parameter] = parameters.value(parameter, value)
        table = table | {"parameters": values} if values else table
        try:
            return self.linear[name].as_plant(table, *self._span) if name in self.linear else table
        except InputError as error:
            error.key = written["x0"][0] if error.key == "parameters.x0" else error.key
            raise

    def _linear(self, model: Table) -> Linear:
        # The agents of a group share their matrices as objects.
        keys = tuple((key, id(value)) for key, value in model.items() if key != "x0")
        if keys not in self._linear_by_keys:
            with located(key="model"):
                self._linear_by_keys[keys] = Linear.of(model, self._constants)
        return self._linear_by_keys[keys]

    def _described(self, name: str, table: Table) -> Arrays:
        if not (self._describe and isinstance(table.get("model"), str)):
            return {}
        keys: Table = {
            key: table[key] for key in ("model", "model_class", "libraries") if key in table
        }
        if not (table["model"].endswith(".mo") or table["model"] in self._shipped):
            # In FMI 3, a whole number may be an array's size.
            parameters = table.get("parameters", {}).items()
            keys["parameters"] = {key: value for key, value in parameters if type(value) is int}
        if (source := repr(keys)) not in self._known:
            try:
                self._known[source] = self._describe(validated(FmuSpec, keys), self._files)
            except InputError as error:
                # The timing can be designed before the models exist. A run says what is wrong.
                self._known[source] = self._unread[name] = error
        return {} if isinstance(found := self._known[source], InputError) else found


def _with_formulas(start: object) -> object:
    if isinstance(start, list):
        return list(map(_with_formulas, start))
    return {"formula": start} if isinstance(start, str) else start
