"""The classes that a model's files hold. A file is parsed when one of its classes is needed."""

from dataclasses import replace
from pathlib import Path

from petc_master.modelica.reading.built_in import built_in_library
from petc_master.modelica.reading.installed import PACKAGE_FILE, classes_in, library_name, stored_as
from petc_master.modelica.reading.parser import parse
from petc_master.modelica.reading.sources import LARGEST_FILE, Sources
from petc_master.modelica.reading.syntax import Definition
from petc_master.modelica.refusal import Place
from petc_master.text import read_text


class Library:
    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self._parsed: dict[Path, list[Definition]] = {}

    def top_classes(self) -> dict[str, Definition | Path]:
        opened: dict[str, Definition] = {}
        for file in self.sources.opened:
            for definition in self.definitions_in(file):
                other = opened.setdefault(definition.name, definition)
                if other is not definition:
                    raise definition.place.error(f"{other.name} is also defined at {other.place}")
        known: dict[str, Definition | Path] = {"Modelica": built_in_library()}
        return known | self.sources.named | self.sources.standard | opened

    def definitions_in(self, file: Path) -> list[Definition]:
        if file not in self._parsed:
            texts = self.sources.texts
            text = texts[file] if file in texts else read_text(file, LARGEST_FILE)
            found = list(parse(text, Place(file, 1, self.sources.is_standard(file))))
            if file.name == PACKAGE_FILE and found:
                found[0] = self._with_members(found[0], file)
            self._parsed[file] = found
        return self._parsed[file]

    def _with_members(self, package: Definition, file: Path) -> Definition:
        classes = dict(package.classes)
        for name, member in classes_in(file.parent):
            if member != file and classes.setdefault(name, member) != member:
                raise Place(member, 1).error(f"{name} is also defined in {PACKAGE_FILE}")
        if file == self.sources.standard.get("Modelica"):  # versions 3 and 4 differ in Units
            classes = built_in_library().classes | classes
        return replace(package, classes=classes)

    def class_in(self, file: Path) -> Definition:
        """The class that a file is named after."""
        name = library_name(file) or stored_as(file).stem
        for definition in self.definitions_in(file):
            if definition.name == name:
                return definition
        raise Place(file, 1).error(f"there is no class {name} here, though the file is so named")
