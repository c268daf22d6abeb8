"""The largest problem that synthesis takes on."""

from petc_master.errors import InputError

# V is a full matrix: the work grows with the cube of this, and the memory with its square.
MOST_STATES = 2500


def check_size(count: int, what: str) -> None:
    if count > MOST_STATES:
        raise InputError(
            f"the loop is too large to synthesise: it has {count:,} {what}",
            f"The limit is {MOST_STATES:,} states. Use a smaller network, or give gamma and mu "
            "yourself; integrators of any number can take the consensus trigger.",
        )
