"""Telling an MLflow store that cannot work as it is from one that is only down for now."""

import os
import re
from typing import NamedTuple
from unittest.mock import patch

from vrdist.analysis.naming import one_line
from vrdist.base.errors import VrdistError
from vrdist.base.passwords import hide_in_error

_SERVED = ("http", "https", "databricks", "databricks-uc")
_DATABASES = ("postgresql", "postgres", "mysql", "mssql", "sqlite")
_PACKAGES = {"psycopg2": "psycopg2-binary", "psycopg": "psycopg[binary]", "MySQLdb": "mysqlclient"}
_CHOICES = "Give a server (http://HOST:PORT) or a database (sqlite:///FILE, postgresql://...)"
# MLflow wraps the errors of every driver in one class of its own, so they are told by their words.
_MAY_PASS = re.compile(
    r"(?i)timed out|timeout expired|connection (refused|reset|aborted|broken)|unreachable"
    r"|temporar|too many (408|429|50[234]) error|error code (408|429|50[234])"
    r"|database is locked|deadlock|too many (clients|connections)|(lost|closed the) connection"
    r"|can't connect|gone away|is (starting up|shutting down)|another process is logging"
)
# Solving waits for the check, so a server gets one short try.
_ONE_SHORT_TRY = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "5"}


class Trouble(NamedTuple):
    """Why logging failed, in words that hold no password, and whether a later try may succeed."""

    cause: str
    may_pass: bool


def is_served(uri: str) -> bool:
    return uri.partition(":")[0] in _SERVED


def diagnose(error: Exception, uri: str | None) -> Trouble:
    """Explain an error. Only those that are known to pass by themselves are said to."""
    text = hide_in_error(str(getattr(error, "orig", None) or error), uri or "")
    may_pass = bool(_MAY_PASS.search(text))
    status = getattr(error, "get_http_status_code", lambda: None)()
    cause = one_line(text.strip().partition("\n")[0])[:300].rstrip(".") or type(error).__name__
    if isinstance(error, VrdistError):
        cause = one_line(text).rstrip(".")
    elif isinstance(error, ImportError):
        package = _PACKAGES.get(error.name or "", error.name)
        cause = f"its driver is missing ({cause}): install {package or 'it'}"
    elif status == 401:
        cause = (
            "the server does not accept the user's name, password or token. Set "
            "$MLFLOW_TRACKING_USERNAME and $MLFLOW_TRACKING_PASSWORD, or $MLFLOW_TRACKING_TOKEN"
        )
    elif status == 403:
        cause = (
            "the server denies this user permission. Ask for EDIT rights on the experiment, or "
            "name another in `mlflow.experiment`"
        )
    elif "Max retries exceeded" in text:  # the reason comes last, after the request's address
        reason = one_line(text.rpartition("(Caused by ")[2].removesuffix(")"))
        cause = f"the server did not answer ({reason[:300]})"
    return Trouble(cause, may_pass)


def lasting_fault(uri: str) -> str:
    """Try the address, and return why it cannot work as it is, or ''. This imports MLflow."""
    from mlflow.tracking.registry import UnsupportedModelRegistryStoreURIException
    from sqlalchemy import NullPool, create_engine

    from vrdist.tracking.client_writer import ClientWriter

    scheme = re.split(r"[+:]", uri)[0] if ":" in uri else "file"
    try:
        if scheme in _DATABASES:
            engine = create_engine(uri, poolclass=NullPool)
            if scheme != "sqlite":  # MLflow would try for minutes, whatever the answer
                engine.connect().close()
        with patch.dict(os.environ, _ONE_SHORT_TRY):
            ClientWriter(uri).greet()
    except UnsupportedModelRegistryStoreURIException:
        return f"MLflow cannot open an address that begins with '{scheme}:'. {_CHOICES}"
    except Exception as error:
        if scheme == "file":
            return f"MLflow no longer stores runs in a plain folder. {_CHOICES}"
        trouble = diagnose(error, uri)
        return "" if trouble.may_pass else trouble.cause
    return ""
