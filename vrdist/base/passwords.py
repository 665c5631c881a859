"""Masking the passwords in addresses, since messages, results and reports get passed around.

An address is read as SQLAlchemy reads it. The user's name ends at the first colon, and the password
that follows may hold any character, slashes included. Every parameter after `?` goes to the
database's driver, so a password can stand there too. SQLAlchemy ends a password at the first `@`,
and an HTTP client at the last; the longer of the two is masked.
"""

import argparse
import re
from collections.abc import Mapping
from typing import NoReturn
from urllib.parse import unquote

MASK = "***"
_ADDRESS = re.compile(r"""://\S+?(?=['"][.,:)}]*(\s|$)|\s|$)""")
_SECRET_KEY = r"[\w.-]*(?:password|passwd|pwd|secret|token|odbc_connect)[\w.-]*"


def hide_passwords(text: str) -> str:
    """Mask the passwords in running text, where an address ends at a space or a closing quote."""
    return _ADDRESS.sub(lambda address: hide_in_value(address[0]), text)


def hide_in_value(value: str) -> str:
    """Mask the passwords in one argument or setting, where an address may hold spaces."""
    shown, end = [], 0
    for start, stop in _secret_spans(value):
        if start > end:
            shown += [value[end:start], MASK]
        end = max(end, stop)
    return "".join([*shown, value[end:]])


def hide_in_settings(settings: object) -> object:
    """Return a copy of nested lists and mappings in which every text has its passwords masked."""
    if isinstance(settings, Mapping):
        return {key: hide_in_settings(item) for key, item in settings.items()}
    if isinstance(settings, list):
        return [hide_in_settings(item) for item in settings]
    return hide_in_value(settings) if isinstance(settings, str) else settings


def hide_in_error(text: str, address: str) -> str:
    """Mask the passwords of `address` in a library's error message.

    A library that misreads an address may quote a piece of its password as a host or a port.
    """
    secrets = [address[start:stop] for start, stop in _secret_spans(address)]
    secrets += [unquote(secret) for secret in secrets]
    pieces = {piece for secret in secrets for piece in (secret, *re.split(r"[][@/?#:]", secret))}
    for piece in sorted(filter(None, pieces), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(piece)}(?!\w)", MASK, text)
    return hide_passwords(text)


class DiscreetParser(argparse.ArgumentParser):
    """A parser that masks passwords in its errors, which quote the unknown arguments."""

    def error(self, message: str) -> NoReturn:
        super().error(hide_in_value(message))


def _secret_spans(value: str) -> list[tuple[int, int]]:
    """Return where each secret starts and stops, from left to right. They may overlap."""
    if "://" not in value:
        return []
    patterns = r"(?s)://[^:/]*:(.+)@", rf"(?i)[?&;]{_SECRET_KEY}=([^&]+)"
    return sorted(match.span(1) for pattern in patterns for match in re.finditer(pattern, value))
