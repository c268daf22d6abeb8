"""Look-ups in the events of many agents or links at once."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from petc_master.arrays import Integers

# "left" is just before the jumps of an instant, "right" just after them.
Side = Literal["left", "right"]
Indices = NDArray[np.integer[Any]]
NONE = -1
Key = TypeVar("Key", bound=Hashable)


class Timeline:
    """Events by owner, and then by time."""

    def __init__(self, owners: Indices, ticks: Integers) -> None:
        self._owners = np.append(owners, NONE)
        # An owner and a tick do not fit one integer, but an owner and a tick's rank do.
        self._instants = np.sort(ticks)
        self._keys = self._key(owners, ticks, "right")

    def last(self, owners: Indices, ticks: Integers, side: Side = "right") -> Integers:
        """The index of each owner's last event by then, or NONE."""
        found = self._count(owners, ticks, side) - 1
        return np.where(self._owners[found] == owners, found, NONE)

    def next(self, owners: Indices, ticks: Integers) -> Integers:
        """The index of each owner's first event at or after then, or NONE."""
        found = self._count(owners, ticks, "left")
        return np.where(self._owners[found] == owners, found, NONE)

    def _count(self, owners: Indices, ticks: Integers, side: Side) -> Integers:
        return self._keys.searchsorted(self._key(owners, ticks, side), "right")

    def _key(self, owners: Indices, ticks: Integers, side: Side) -> Integers:
        ranks = self._instants.searchsorted(ticks, side)
        return owners.astype(np.int64, copy=False) * (len(self._instants) + 1) + ranks


class Groups:
    """For each owner, the indices of the items that it owns, in their order."""

    def __init__(self, owners: Indices, owner_count: int) -> None:
        # numpy sorts small integers by radix.
        self.order = np.argsort(owners.astype(np.min_scalar_type(owner_count)), kind="stable")
        self.counts = np.bincount(owners, minlength=owner_count)
        self.starts = np.cumsum(self.counts) - self.counts

    def places(self, owners: Indices) -> Integers:
        """Where in `order` the items of these owners stand, one owner after the other."""
        counts = self.counts[owners]
        shifts = self.starts[owners] - (np.cumsum(counts) - counts)
        places: Integers = np.repeat(shifts, counts) + np.arange(counts.sum())
        return places

    def nth(self, owners: Indices, number: int) -> Integers:
        places: Integers = self.starts[owners] + number
        return self.order[places]


def alike(names: Iterable[str], keys: Callable[[str], Iterable[Key]]) -> dict[Key, Integers]:
    """For each key, the numbers of the names that have it. Like agents are worked on together."""
    members: dict[Key, list[int]] = {}
    for number, name in enumerate(names):
        for key in keys(name):
            members.setdefault(key, []).append(number)
    return {key: np.array(numbers) for key, numbers in members.items()}
