"""The classes that a model's files hold, and which of them is to be built."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from petc_master.errors import InputError, suggest
from petc_master.modelica.flattening.scopes import Class, top_scope
from petc_master.modelica.reading.parsing import parse
from petc_master.modelica.reading.sources import PACKAGE_FILE, Sources, stored_as
from petc_master.modelica.reading.standard import standard_library
from petc_master.modelica.reading.syntax import Definition, Reference
from petc_master.modelica.refusal import Place

_BUILDABLE = ("model", "block", "class")


class Library:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._definitions_in = cache(self._parse)
        top = Definition("", "package", Place(sources.main, 1), classes=dict(sources.named))
        opened: dict[str, Definition] = {}
        for file in sources.opened:
            for definition in self._definitions_in(file):
                other = opened.setdefault(definition.name, definition)
                if other is not definition:
                    raise definition.place.error(f"{other.name} is also defined at {other.place}")
        top.classes |= {"Modelica": standard_library(), **opened}
        self._top = top_scope(top, self._class_in)

    def _parse(self, file: Path) -> list[Definition]:
        definitions = parse(self._sources.texts[file], file)
        if file.name == PACKAGE_FILE and definitions:
            for member in self._sources.texts:
                if member != file and stored_as(member).parent == file.parent:
                    name = stored_as(member).stem
                    if definitions[0].classes.setdefault(name, member) != member:
                        raise Place(member, 1).error(f"{name} is also defined in {PACKAGE_FILE}")
        return definitions

    def _class_in(self, file: Path) -> Definition:
        """The class that a file is named after. Any others in it become known too."""
        name, definitions = stored_as(file).stem, self._definitions_in(file)
        if file in self._sources.named.values():
            for other in definitions:
                self._top.members.setdefault(other.name, Class(other, self._top))
        for definition in definitions:
            if definition.name == name:
                return definition
        raise Place(file, 1).error(f"there is no class {name} here, though the file is so named")

    def model(self, wanted: str | None) -> tuple[str, Class]:
        """The full name and the class of the model to build."""
        main = self._sources.main
        found = dict(
            pair for name, own in self._main_classes() for pair in _models(name, own, wanted)
        )
        if wanted:
            names = [name for name in found if f".{name}".endswith(f".{wanted}")]
            names = [wanted] if wanted in names else names
        else:
            own = [name for name in found if name.rpartition(".")[2] == stored_as(main).stem]
            names = own or list(found)
        if len(names) == 1:
            return names[0], found[names[0]]
        if names:
            problem, remedy = "holds several models", "Name one with --class, or model_class."
            raise InputError(problem, f"{remedy} {suggest('', names)}", file=main)
        if wanted:
            raise InputError(f"holds no model '{wanted}'", suggest(wanted, found), file=main)
        raise InputError("holds no model to build", "Write model Name ... end Name;", file=main)

    def _main_classes(self) -> Iterator[tuple[str, Class]]:
        main, top = self._sources.main, self._sources.opened[0]
        below = stored_as(main).with_suffix("").relative_to(top.parent).parts if top != main else ()
        for definition in self._definitions_in(top)[: 1 if below else None]:
            path = (definition.name, *below)
            name = Reference(definition.place, tuple((part, ()) for part in path))
            yield str(name), self._top.find_class(name)


def _models(name: str, found: Class, wanted: str | None) -> Iterator[tuple[str, Class]]:
    try:
        definition = found.definition
        members = found.contents.members if definition.kind == "package" else {}
    except InputError:
        if wanted and name.rpartition(".")[2] not in wanted.split("."):
            return  # a fault in another part of the library
        raise
    if definition.kind in _BUILDABLE and not definition.is_partial:
        yield name, found
    for inner, member in members.items():
        if isinstance(member, Class) and inner in definition.classes:
            yield from _models(f"{name}.{inner}", member, wanted)
