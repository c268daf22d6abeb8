"""Several runs in one picture: the first output, the error and the traffic."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from petc_master.results.pictures.courses import Courses, Error, column_names
from petc_master.results.pictures.drawing import add_legend, decay_scale, draw_lines, time_panels
from petc_master.results.pictures.fonts import fit_fonts
from petc_master.results.pictures.style import colours, with_unit
from petc_master.results.record import Record

_MOST_POINTS = 200_000


def comparison_figure(records: Mapping[str, Record], errors: Mapping[str, Error]) -> Figure:
    figure = Figure(figsize=(9, 6.4), dpi=110, layout="constrained")
    outputs, error, traffic = time_panels(figure, [1, 1, 1])
    names = [column_names(record.history, "outputs") for record in records.values()]
    first, handles = next(([each[0]] for each in names if each), []), []
    for (label, record), colour in zip(records.items(), colours(len(records)), strict=True):
        shown = [name for name in first if name in column_names(record.history, "outputs")]
        courses = Courses(record, shown, _MOST_POINTS // len(records))
        for name in shown:
            shades = [colour] * len(record.history.names)
            draw_lines(outputs, courses.lines(name), shades, lw=0.9, alpha=0.8)
            unit = record.manifest.units["samples"][name]
            outputs.set_ylabel(with_unit(name, unit), parse_math=False)
        if line := errors[label].line:
            error.plot(*line, color=colour, lw=1.3)
        handles += traffic.plot(*courses.transmissions_so_far(), color=colour, lw=1.3)
    decay_scale(error, [each.line for each in errors.values() if each.line])
    error.set_ylabel("error")
    traffic.set_ylabel("transmissions so far")
    add_legend(figure, handles, list(records))
    return fit_fonts(figure)
