"""Several runs laid over one another, with a table of their traffic and error."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from petc_master.errors import InputError
from petc_master.results.pictures.courses import Error, error_of, span_of
from petc_master.results.record import Record
from petc_master.results.storage.ownership import HDF5

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "run": "run",
    "guarantee": "guarantee",
    "transmissions": "transmissions",
    "share_sent": "of samples",
    "packets": "packets",
    "lost_packets": "lost",
    "shortest_inter_event_time": "shortest inter-event [s]",
    "integrated_error": "integrated error",
    "final_error": "final error",
    "settling_time": "settling [s]",
    "l2_gain": "L2 gain",
}


@dataclass(frozen=True)
class Comparison:
    records: Mapping[str, Record]
    errors: Mapping[str, Error]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One for each run. A figure that the run does not define is None."""
        return [
            {"run": label, **_traffic(record), **asdict(self.errors[label].figures)}
            for label, record in self.records.items()
        ]

    @cached_property
    def notes(self) -> list[str]:
        """Why the figures may not be set against one another."""
        return list(_doubts(self))

    def table(self) -> list[list[str]]:
        """A header, and a row of texts for each run."""
        keys = [key for key in _HEADINGS if any(row[key] is not None for row in self.rows)]
        cells = ([_cell(key, row[key]) for key in keys] for row in self.rows)
        return [[_HEADINGS[key] for key in keys], *cells]

    def page(self) -> bytes:
        from petc_master.studies.report.overlay import comparison_page

        return comparison_page(self.records, self.errors, self.table(), self.notes)

    def figure(self) -> "Figure":
        from petc_master.results.pictures.overlay import comparison_figure

        return comparison_figure(self.records, self.errors)


def compare(records: Mapping[str, Record]) -> Comparison:
    """The keys are the runs' labels."""
    if len(records) < 2:
        raise InputError("a comparison needs two results or more", "Give each run's result.")
    return Comparison(records, {name: error_of(each.history) for name, each in records.items()})


def labelled(records: Sequence[Record]) -> dict[str, Record]:
    """By as much of their paths as tells them apart, or else by their scenarios' names."""
    places = [_place(record) for record in records]
    for depth in range(1, max(map(len, places), default=0) + 1):
        if len({place[-depth:] for place in places}) == len(set(places)):
            places = [place[-depth:] for place in places]
            break
    names = ["/".join(place) for place in places]
    counts = Counter(names)
    numbered = (f"{name} ({k})" if counts[name] > 1 else name for k, name in enumerate(names, 1))
    return dict(zip(numbered, records, strict=True))


def _place(record: Record) -> tuple[str, ...]:
    if record.source is None:
        return (record.manifest.name,)
    path = record.source.resolve()
    return (path.parent if path.name == HDF5 else path).parts[1:]


def _traffic(record: Record) -> dict[str, Any]:
    """That of part of a run would pass for a saving, so it is left out."""
    summary = record.summary
    whole = summary if summary["status"] == "complete" else {}
    metrics, samples = whole.get("metrics", {}), whole.get("samples")
    return {
        "status": summary["status"],
        "guarantee": summary.get("guarantee", {}).get("level"),
        "samples": samples,
        "transmissions": whole.get("transmissions"),
        "share_sent": whole["transmissions"] / samples if samples else None,
    } | {key: metrics.get(key) for key in ("packets", "lost_packets", "shortest_inter_event_time")}


def _doubts(comparison: Comparison) -> Iterator[str]:
    whole = {}
    for label, record in comparison.records.items():
        if record.history.is_complete:
            whole[label] = record.history
        else:
            yield f"{label} is incomplete ({record.summary['status']}), so it has no figures."
    spans = {label: "{:g} to {:g} s".format(*span_of(each)) for label, each in whole.items()}
    counts = {label: f"{len(each.names):,}" for label, each in whole.items()}
    kinds = {
        label: f"z = {', '.join(z.z)}" if (z := each.scenario.spec.performance) else error.name
        for label, each in whole.items()
        if (error := comparison.errors[label]).line
    }
    for what, found in (("spans", spans), ("numbers of agents", counts), ("errors", kinds)):
        firsts = {value: label for label, value in reversed(found.items())}
        if len(firsts) > 1:
            examples = "; ".join(f"{label}: {value}" for value, label in sorted(firsts.items())[:3])
            yield f"The runs' {what} differ, so their figures are not like for like ({examples})."


def _cell(key: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    if key == "share_sent":
        return f"{value:.2%}"
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
