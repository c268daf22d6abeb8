"""The keys of [sweep]."""

from petc_master.scenario.base import Count, Spec


class SweepSpec(Spec):
    seeds: Count = 1
