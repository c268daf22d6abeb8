"""Which class is to be built."""

from collections.abc import Iterator
from pathlib import Path

from petc_master.errors import InputError, suggest
from petc_master.modelica.flattening.inheritance import populate
from petc_master.modelica.flattening.scopes import Class, Instance, Scope, Universe
from petc_master.modelica.reading.installed import stored_as
from petc_master.modelica.reading.library import Library
from petc_master.modelica.reading.sources import Sources
from petc_master.modelica.reading.syntax import Definition, Reference
from petc_master.modelica.refusal import Place

_BUILDABLE = ("model", "block", "class")


def chosen_model(
    sources: Sources, wanted: str | None, functions: frozenset[str]
) -> tuple[str, Class]:
    """The full name and the class of the model to build."""
    library, main = Library(sources), sources.main
    candidates = list(_main_classes(library, _top_scope(library, functions)))
    for name, own in candidates if wanted else ():
        if exact := _named(name, own, wanted or ""):
            return exact
    found = dict(pair for name, own in candidates for pair in _models(name, own, wanted))
    if wanted:
        names = [name for name in found if f".{name}".endswith(f".{wanted}")]
    else:
        own_names = [name for name in found if name.rpartition(".")[2] == stored_as(main).stem]
        names = own_names or list(found)
    if len(names) == 1:
        return names[0], found[names[0]]
    if names:
        problem, remedy = "holds several models", "Name one with --class, or model_class."
        raise InputError(problem, f"{remedy} {suggest('', names)}", file=main)
    if wanted:
        raise InputError(f"holds no model '{wanted}'", suggest(wanted, found), file=main)
    raise InputError("holds no model to build", "Write model Name ... end Name;", file=main)


def _top_scope(library: Library, functions: frozenset[str]) -> Scope:
    """The nameless package that holds the top-level classes."""

    def read(file: Path) -> Definition:
        if file in library.sources.named.values():  # any other class in it becomes known too
            for other in library.definitions_in(file):
                scope.members.setdefault(other.name, Class(other, scope))
        return library.class_in(file)

    definition = Definition("", "package", Place(library.sources.main, 1))
    scope = Scope.__new__(Scope)
    instance = Instance(Class(definition, scope), definition.place, None)
    Scope.__init__(scope, instance, definition, None, Universe(read, populate, functions))
    scope.members = {name: Class(source, scope) for name, source in library.top_classes().items()}
    return scope


def _main_classes(library: Library, scope: Scope) -> Iterator[tuple[str, Class]]:
    main, top = library.sources.main, library.sources.opened[0]
    below = stored_as(main).with_suffix("").relative_to(top.parent).parts if top != main else ()
    for definition in library.definitions_in(top)[: 1 if below else None]:
        name = Reference(definition.place, tuple((part, ()) for part in (definition.name, *below)))
        yield str(name), scope.find_class(name)


def _is_model(definition: Definition) -> bool:
    return definition.kind in _BUILDABLE and "partial" not in definition.prefixes


def _named(name: str, found: Class, wanted: str) -> tuple[str, Class] | None:
    """The model with this full name. A large library need not be read to find it."""
    if not f"{wanted}.".startswith(f"{name}."):
        return None
    for part in wanted.removeprefix(name).split(".")[1:]:
        if not isinstance(member := found.contents.members.get(part), Class):
            return None
        found = member
    return (wanted, found) if _is_model(found.definition) else None


def _models(name: str, found: Class, wanted: str | None) -> Iterator[tuple[str, Class]]:
    try:
        definition = found.definition
        members = found.contents.members if definition.kind == "package" else {}
    except InputError:
        if wanted and name.rpartition(".")[2] not in wanted.split("."):
            return  # a fault in another part of the library
        raise
    if _is_model(definition):
        yield name, found
    for inner, member in members.items():
        if isinstance(member, Class) and inner in definition.classes:
            yield from _models(f"{name}.{inner}", member, wanted)
