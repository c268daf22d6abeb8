"""The largest problem that synthesis takes on."""

from petc_master.errors import InputError

# The solver's work grows with the sixth power of this, and its memory with the fourth.
LARGEST_ORDER = 80


def check_size(count: int, what: str) -> None:
    if count > LARGEST_ORDER:
        raise InputError(
            f"the loop is too large to synthesise: it has {count} {what}",
            f"The limit is {LARGEST_ORDER} for states, held values and disturbances together. "
            "Use a smaller network, or give gamma and mu yourself.",
        )
