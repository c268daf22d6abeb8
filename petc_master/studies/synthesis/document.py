"""The user's own scenario document, changed step by step."""

from collections.abc import Mapping

from petc_master.engine.timing import Timing, plan_timing
from petc_master.scenario.documents import plain
from petc_master.scenario.loading import reloaded
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario


class Draft:
    """It keeps the user's [defaults], groups and topology, so that the result reads like theirs."""

    def __init__(self, original: Scenario) -> None:
        self.original = original
        self.document: Table = plain(original.document)

    def scenario(self) -> Scenario:
        return reloaded(self.original, self.document)

    def timing(self, triggers: Mapping[str, Table]) -> Timing:
        """With these triggers, which the draft then keeps."""
        self.set_for_agents("trigger", triggers)
        return plan_timing(self.scenario())

    def set_for_agents(self, key: str, tables: Mapping[str, Table]) -> None:
        """Replace one table of every agent. What they have in common goes into [defaults]."""
        agents = self.document["agents"]
        first, *others = tables.values()
        common = {k: v for k, v in first.items() if all(each.get(k) == v for each in others)}
        defaults = self.document.setdefault("defaults", {})
        for table in (defaults, *agents.values()):
            table.pop(key, None)
        if common:
            defaults[key] = common
        for name, table in tables.items():
            if own := {k: v for k, v in table.items() if k not in common}:
                agents.setdefault(name, {})[key] = own
