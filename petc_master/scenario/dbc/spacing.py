"""How closely a message's frames can follow one another, by all that its DBC file says."""

import math
import re
from dataclasses import dataclass

from petc_master.errors import InputError
from petc_master.scenario.dbc.reading import DbcMessage, Value

_MILLISECONDS_PER_SECOND = 1000
# Tools and makers spell the attributes in many ways, so these are patterns.
_CYCLE = "(gen)?(msg)?cycletime"
_ANY_CYCLE = r"\w*cycletime\w*"
_DELAY = r"(gen)?(msg)?(min(imum)?)?delay(time)?"
_SEND_TYPE = r"\w*(send_?type|tx_?method|tx_?mode|transmission_?mode)"
_IN_BURSTS = r"\w*nrofrepetitions?|diag(request|response|state)|nm(asr)?message"
# Every other send type counts as one on events, also one that is not known here.
_CYCLIC = {"cyclic", "cyclicx", "cycle", "cyclical", "periodic", "fixedperiodic"}
_UNSTATED = {"", "none", "nosendtype", "nomsgsendtype", "nosigsendtype"}


@dataclass(frozen=True)
class Spacing:
    """In seconds. 0 stands for what the file does not say."""

    cycle: float
    fastest_cycle: float
    delay: float  # the least time between two frames, whatever causes them
    is_on_events: bool


def spacing_of(message: DbcMessage) -> Spacing:
    def values(pattern: str) -> list[Value]:
        owners = message.attributes, *message.signals.values()
        names = {name for name in set[str]().union(*owners) if re.fullmatch(pattern, name)}
        return [value for owner in owners for name in names for value in owner.get(name, ())]

    def shortest(pattern: str) -> float:
        times = filter(None, map(number_in, values(pattern)))
        return min(times, default=0) / _MILLISECONDS_PER_SECOND

    types = {re.sub(r"[\W_]", "", each.text.lower()) for each in values(_SEND_TYPE)} - _UNSTATED
    has_bursts = any(each.text.lower() not in ("", "0", "no") for each in values(_IN_BURSTS))
    cycle, delay = shortest(_CYCLE), shortest(_DELAY)
    # Where no type is given, a delay time is the only hint at events.
    is_on_events = bool(types - _CYCLIC or has_bursts or (delay and not (types and cycle)))
    return Spacing(cycle, shortest(_ANY_CYCLE), delay, is_on_events)


def number_in(value: Value) -> float:
    try:
        number = float(value.text.removesuffix("ms") or 0)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(
            f"{value.name} is '{value.text[:40]}', which is no number of 0 or more",
            "Give a plain number. Times are in milliseconds.",
            line=value.line,
        )
    return number
