"""What a check answers."""

from dataclasses import dataclass
from typing import Literal

from petc_master.etm.design import shown


@dataclass(frozen=True)
class Finding:
    outcome: Literal["pass", "FAIL", "skip"]
    detail: str


def passed(detail: str) -> Finding:
    return Finding("pass", detail)


def skipped(reason: str) -> Finding:
    return Finding("skip", reason)


def failed(problem: str, where: object = "", tick: int | None = None) -> Finding:
    when = "" if tick is None else f" at t = {shown(int(tick))} s"
    return Finding("FAIL", f"{where}{when}: {problem}" if where else problem)
