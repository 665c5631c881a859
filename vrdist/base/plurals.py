"""Counts with their nouns, for messages in every layer."""


def counted(count: float, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith("s") else "s"
    return f"{count:,.12g} {noun}{ending}"
