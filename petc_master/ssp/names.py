"""Names that differ, also on a file system that ignores case, and lists of them for messages."""

from collections.abc import Iterable
from functools import partial

from petc_master import text

listed = partial(text.listed, most=5)


class Names:
    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {name.casefold() for name in taken}

    def new(self, stem: str, suffix: str = "") -> str:
        name, number = stem + suffix, 1
        while name.casefold() in self._taken:
            number += 1
            name = f"{stem}_{number}{suffix}"
        self._taken.add(name.casefold())
        return name
