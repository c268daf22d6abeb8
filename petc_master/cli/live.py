"""Show a real-time run in the terminal.

A deadline cannot spare the milliseconds that rich takes to draw, nor wait for a slow terminal. So
the run only leaves its status here, and a thread writes the newest as a few plain lines.
"""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import TextIO

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.console import Console

from petc_master.results.recording.status import Status
from petc_master.scenario.model import Scenario
from petc_master.text import for_terminal
from petc_master.ticks import TICK

_MOST_AGENTS, _MOST_VALUES, _BAR = 8, 4, 24


@contextmanager
def live_display(scenario: Scenario) -> Iterator[Callable[[Status], None] | None]:
    """None unless the error stream is a terminal."""
    console = Console(stderr=True)
    if not sys.stderr.isatty() or console.is_dumb_terminal:
        yield None
        return
    screen = _Screen(sys.stderr, StatusText(scenario), has_cursor=not console.legacy_windows)
    handlers = list(logging.getLogger("petc_master").handlers)
    for handler in handlers:
        handler.addFilter(screen.take_message)
    thread = threading.Thread(target=screen.serve, daemon=True)
    thread.start()
    try:
        yield screen.waiting.put
    finally:
        for handler in handlers:
            handler.removeFilter(screen.take_message)
        screen.waiting.put(None)
        thread.join()


class StatusText:
    def __init__(self, scenario: Scenario) -> None:
        self._name, self._stop = scenario.name, scenario.spec.stop_time
        self._has_certificate = scenario.spec.certificate is not None
        self._count = len(scenario.spec.agents)
        shown = list(scenario.spec.agents.items())[:_MOST_AGENTS]
        self._agents = [
            (name, [*each.outputs, *each.control, *each.record][:_MOST_VALUES])
            for name, each in shown
        ]
        self._width = max((cell_len(name) for name, _ in shown), default=0)
        # An agent keeps its values through a stretch in which it has no sample.
        self._values = [""] * len(shown)

    def lines(self, status: Status) -> list[str]:
        done = int(_BAR * status.share)
        lines = [
            f"{status.share:4.0%} [{'#' * done:-<{_BAR}}] t = {status.time:.2f} s "
            f"of {self._stop:g} s, {self._name}",
            *self._guarantee(status),
        ]
        if len(lateness := status.latest.get("samples", {}).get("lateness", ())):
            latest, worst = np.max(lateness) * 1e3, status.worst_lateness * TICK * 1e3
            lines.append(f"Lateness   just now up to {latest:.3g} ms, worst {worst:.3g} ms")
        if samples := int(status.samples.sum()):
            sent = int(status.transmissions.sum())
            lines.append(
                f"Traffic    {sent:,} transmissions in {samples:,} samples ({sent / samples:.1%}), "
                f"{status.packets:,} packets, {status.lost_packets:,} lost"
            )
        return lines + self._of_agents(status) + _of_grid(status) * (not self._count)

    def _guarantee(self, status: Status) -> list[str]:
        level, broken = status.guarantee["level"], status.guarantee["broken"]
        if not broken:
            later = "; the certificate is checked at the end" * self._has_certificate
            return [f"Guarantee  {level} so far{later}"]
        first = broken[0]
        return [
            f"Guarantee  {level}: {first['assumption']} broke at t = {first['time']:.6g} s",
            f"           {first['where']}: {first['detail']}",
        ]

    def _of_agents(self, status: Status) -> list[str]:
        lines, samples = [], status.latest.get("samples", {})
        owners = samples["agent"].tolist()[::-1] if samples else []
        for number, (name, columns) in enumerate(self._agents):
            with suppress(ValueError):
                row = -1 - owners.index(number)
                values = (f"{column} = {samples[column][row]:< 9.4g}" for column in columns)
                self._values[number] = " ".join(values)
            sent = f"{status.transmissions[number]:>6,} sent"
            lines.append(f"  {set_cell_size(name, self._width)} {sent}  {self._values[number]}")
        more = self._count - len(lines)
        return lines + [f"  and {more:,} more agents"] * (more > 0)


def _of_grid(status: Status) -> list[str]:
    columns = list(status.latest.get("grid", {}).items())[1 : 1 + _MOST_AGENTS]
    return [f"  {name} = {values[-1]:.5g}" for name, values in columns if np.size(values)]


class _Screen:
    """Where the cursor cannot be moved, as in an old Windows console, it shows one line."""

    def __init__(self, stream: TextIO, text: StatusText, *, has_cursor: bool) -> None:
        # Statuses, messages for above them, and None at the end.
        self.waiting: SimpleQueue[Status | str | None] = SimpleQueue()
        self._stream, self._text, self._has_cursor = stream, text, has_cursor
        self._drawn: list[str] = []

    def take_message(self, record: logging.LogRecord) -> bool:
        self.waiting.put(record.getMessage())
        return False

    def serve(self) -> None:
        # A terminal that is gone must not end the run.
        with suppress(OSError):
            while (item := self.waiting.get()) is not None:
                if isinstance(item, str):
                    self._draw(self._drawn, above=for_terminal(item, self._stream) + "\n")
                elif self.waiting.empty() or item.share == 1:
                    self._draw(self._text.lines(item))
            self._draw([])

    def _draw(self, lines: list[str], above: str = "") -> None:
        columns, rows = os.get_terminal_size(self._stream.fileno())
        width, height = (columns or 80) - 1, max((rows or 24) - 1, 1)
        if self._has_cursor:
            erase = "\r" + "\x1b[A" * (len(self._drawn) - 1) + "\x1b[J" if self._drawn else ""
        else:
            erase, lines = f"\r{' ' * width}\r", ["; ".join(lines)] if lines else []
        # A line that wrapped would be left behind at the next drawing.
        lines = [for_terminal(line, self._stream).replace("\n", " ") for line in lines[:height]]
        self._drawn = [set_cell_size(line, width).rstrip() for line in lines]
        self._stream.write(erase + above + "\n".join(self._drawn))
        self._stream.flush()
