"""Errors that a user can mend. Commands print them without a traceback and exit with status 2."""

from collections.abc import Iterable
from difflib import get_close_matches

from vrdist.base.passwords import hide_passwords

# These are other libraries' names for `step`. By spelling, `lr` would suggest L, its inverse.
SYNONYMS = dict.fromkeys(("lr", "eta", "learning_rate", "stepsize", "step_size"), "step")


class VrdistError(ValueError):
    """Bad configuration, data or results. The message names the cause and the place."""

    def __str__(self) -> str:
        return hide_passwords(super().__str__())  # it may quote a setting that holds an address


class ConfigError(VrdistError):
    """A setting is unknown, of the wrong type or out of range."""


class DataError(VrdistError):
    """A data set is missing, unreadable or unfit for the loss."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them all."""
    by_folded = {name.casefold(): name for name in known}
    if meant := SYNONYMS.get(word.casefold()):
        nearest = [meant] if meant in by_folded else []
    else:
        nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}."
