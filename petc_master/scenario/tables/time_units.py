"""The units of time that headers use."""

from fractions import Fraction

_SPELLINGS = {
    "ns nsec nanosecond nanoseconds": Fraction(1, 10**9),
    "us μs usec μsec micros microsecond microseconds": Fraction(1, 10**6),
    "ms msec millis millisecond milliseconds": Fraction(1, 1000),
    "s sec secs second seconds": Fraction(1),
    "min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(86400),
}
# By the case-folded name.
SECONDS = {name: seconds for names, seconds in _SPELLINGS.items() for name in names.split()}
