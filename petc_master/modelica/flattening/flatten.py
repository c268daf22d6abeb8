"""From Modelica sources to scalar variables and equations."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from petc_master.errors import InputError
from petc_master.modelica.flat.graph import either, negated
from petc_master.modelica.flat.model import FlatModel
from petc_master.modelica.flattening import attributes, calls, slips
from petc_master.modelica.flattening.connections import Connections, connects
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.expansion import MOST_VARIABLES, Expansion
from petc_master.modelica.flattening.inheritance import populate
from petc_master.modelica.flattening.modifiers import Modifier
from petc_master.modelica.flattening.scopes import Component, Instance
from petc_master.modelica.flattening.sections import section_equations
from petc_master.modelica.flattening.selection import chosen_model
from petc_master.modelica.reading.installed import library_name, stored_as, version_conflict
from petc_master.modelica.reading.parser import experiment, flag
from petc_master.modelica.reading.sources import Sources
from petc_master.modelica.reading.syntax import Connect
from petc_master.modelica.refusal import EXPORT_ADVICE, Place, at


def flatten(sources: Sources, model_class: str | None) -> FlatModel:
    try:
        name, chosen = chosen_model(sources, model_class, calls.NAMES)
        definition = chosen.definition
        model = FlatModel(name, definition.description, definition.place)
        root = Instance(chosen, definition.place, "")
        populate(root, Modifier(definition.place))
        _Flattening(model, sources).run(root)
    except RecursionError:
        raise Place(sources.main, 1).error(
            "the model's expressions or definitions are nested too deeply, or in a circle"
        ) from None
    except InputError as error:
        for library, conflict in _version_conflicts(sources):
            error.problem += f"; {conflict}"
            error.remedy = (
                f"{error.remedy.removesuffix(EXPORT_ADVICE)}Models are not converted. In place of "
                f"{library}, name that version in MODELICAPATH, in `libraries` or with --library."
            )
            break
        raise
    files = {variable.place.file for variable in model.variables}
    for library, conflict in _version_conflicts(sources):
        if any(file.is_relative_to(library) for file in files):
            model.warn(model.place, f"{conflict}. Its components may differ: name that version")
    return model


def _version_conflicts(sources: Sources) -> Iterator[tuple[Path, str]]:
    opened = {library_name(file): file for file in sources.opened[1:]}
    for name, library in (sources.standard | sources.named | opened).items():
        if name and (conflict := version_conflict(name, library, sources.texts)):
            yield stored_as(library), conflict


def _kind(component: Component) -> object:
    return component.declaration.type, component.declaration.condition


class _Flattening:
    def __init__(self, model: FlatModel, sources: Sources) -> None:
        self._model = model
        self._expansion = Expansion(model, sources)

    def run(self, root: Instance) -> None:
        model, expansion = self._model, self._expansion
        written: list[tuple[Evaluator, Connect]] = []
        for instance in list(self._instances(root)):
            with self._blaming(instance):
                for scope in instance.scopes:
                    for section in scope.definition.sections:
                        if not section.is_initial and not section.is_algorithm:
                            written += connects(section.body, expansion.evaluator(scope))
        connections = Connections(expansion, written)
        expansion.connected = connections.counts
        instances = list(self._instances(root))  # with what the buses have gained
        for step in (self._declare, self._equate):
            for instance in instances:
                with self._blaming(instance):
                    step(instance)
        model.equations += connections.equations()
        present = {component for instance in instances for component in instance.components}
        unused = {v for v, component in expansion.owners.items() if component not in present}
        model.variables = [variable for variable in model.variables if variable not in unused]
        self._note_experiment(root)
        self._fix_evaluated()
        model.insert_constants()

    def _instances(self, instance: Instance, copies: int = 1) -> Iterator[Instance]:
        """`copies` is how many like it the model has: too many need not be made to be refused."""
        yield instance
        if copies > MOST_VARIABLES:
            problem = f"the model has more than the limit of {MOST_VARIABLES} components"
            if sum(i.definition is instance.definition for i in instance.outwards()) > 1:
                problem += f": {instance.definition.name} contains or extends itself"
            raise instance.place.error(problem)
        alike = Counter(map(_kind, instance.components))
        for component in instance.components:
            with self._blaming(instance):
                elements = self._own_elements(component)
            siblings = len(elements) if len(elements) > 1 else alike[_kind(component)]
            for element in elements:
                if isinstance(element, Instance):
                    yield from self._instances(element, copies * max(siblings, 1))

    def _own_elements(self, component: Component) -> list[object]:
        if "outer" in component.prefixes:
            self._expansion.referred(component)
            if "inner" not in component.prefixes:
                return []
        elements = self._expansion.elements(component)
        return [] if elements is None else list(elements.flat)

    @contextmanager
    def _blaming(self, instance: Instance) -> Iterator[None]:
        """Point at the user's component when something within the library is refused."""
        try:
            yield
        except InputError as error:
            own = next((i for i in instance.outwards() if not i.place.is_standard), None)
            if not own or not self._expansion.sources.is_standard(Path(error.file)):
                raise
            user = f" for {own.path.rstrip('.')}" if own.path else ""
            problem = f"{error.problem} ({error.file}:{error.line}{user})"
            raise InputError(
                problem, error.remedy, file=own.place.file, line=own.place.line
            ) from None

    def _declare(self, instance: Instance) -> None:
        expansion = self._expansion
        slips.check_instance(expansion, instance)
        for component in instance.components:
            if self._own_elements(component) and (kind := expansion.type(component)).kind:
                variables = expansion.elements(component)
                assert variables is not None
                expansion.bind(component)
                with at(component.place):
                    attributes.describe(expansion.evaluator(component.scope), kind, variables)

    def _equate(self, instance: Instance) -> None:
        model = self._model
        for scope in instance.scopes:
            for section in scope.definition.sections:
                earlier = len(model.assertions)
                found = section_equations(section, self._expansion.evaluator(scope))
                (model.initial_equations if section.is_initial else model.equations).extend(found)
                if section.is_initial:
                    later = negated(model.initial.symbol)
                    model.assertions[earlier:] = (
                        replace(a, condition=either(later, a.condition), at_events=True)
                        for a in model.assertions[earlier:]
                    )

    def _note_experiment(self, root: Instance) -> None:
        for scope in root.scopes[-2 if root.definition.is_short else -1 :]:
            for name, node in experiment(scope.definition).items():
                if name in ("StartTime", "StopTime"):
                    with at(node.place):
                        given = self._expansion.evaluator(scope).value(node).only()
                        self._model.experiment[name] = self._expansion.defaults.value(given)

    def _fix_evaluated(self) -> None:
        """The library's parameters that ask to be evaluated, and those that then follow."""
        model, defaults = self._model, self._expansion.defaults
        pending = [v for v in model.variables if v.role == "parameter" and v.place.is_standard]
        for variable in pending:
            annotation = self._expansion.owners[variable].declaration.annotation
            if flag(annotation, "Evaluate") and defaults.knows(variable.symbol):
                defaults.fix(variable.symbol)
        sources = {v: model.variables_in([v.binding]) for v in pending if v.binding is not None}
        while following := [
            variable
            for variable, reads in sources.items()
            if variable.role == "parameter" and reads and all(v.role == "constant" for v in reads)
        ]:
            for variable in following:
                defaults.fix(variable.symbol)
