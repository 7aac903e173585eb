"""A client of a Dask scheduler, none of whose calls can wait for ever."""

from __future__ import annotations

import logging
import socket
import ssl
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from nrbias_cli.common.errors import NrbiasError
from nrbias_cli.common.parallel import in_background
from nrbias_cli.common.words import listed

CONNECT_SECONDS = 10
"""The wait to connect: enough for a scheduler that is starting, yet a wrong address soon shows."""
_CLOSE_SECONDS = 2
"""The wait to close a connection. A scheduler that is well takes far less."""
_TLS_FILES = {
    "tls_ca_file": "DASK_DISTRIBUTED__COMM__TLS__CA_FILE",
    "tls_client_cert": "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT",
    "tls_client_key": "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY",
}
"""Each field of Dask's `Security`, and the variable that sets it."""
_TLS_HINT = f"Set {listed(list(_TLS_FILES.values()))} to the cluster's PEM files."


def in_short(error: BaseException) -> str:
    """The first line of what a library says."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client."""
    try:
        import threadpoolctl  # noqa: F401
        from distributed import Client
    except ImportError:
        raise NrbiasError(
            "--scheduler needs Dask, which is not installed.",
            "Install the extra nrbias[cluster], here and on the workers: in a checkout, "
            "pip install '.[cluster]'.",
        ) from None
    # Each trouble gets one message of our own, in place of Dask's pages of them.
    logging.disable()
    warnings.filterwarnings("ignore", module="distributed")
    security = _security(address)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
    except Exception as error:
        raise _unreachable(address, error) from None
    try:
        yield client
    finally:
        with suppress(Exception):
            in_background(client.close).result(_CLOSE_SECONDS)


def _uses_tls(address: str) -> bool:
    return address.startswith(("tls://", "wss://"))


def _security(address: str) -> Any:
    """The certificates that Dask's configuration names, once they are known to load."""
    from distributed import Security

    try:
        security = Security()
    except ValueError as error:
        message = f"Dask's TLS settings are wrong: {in_short(error)}."
        raise NrbiasError(message, "Correct them in Dask's configuration.") from None
    files = {variable: getattr(security, field) for field, variable in _TLS_FILES.items()}
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ValueError, TypeError) as error:
        message = (
            f"cannot load the TLS certificates that Dask is set to use: {_fault(files, error)}."
        )
        raise NrbiasError(message, _TLS_HINT) from None
    if context is None and _uses_tls(address):
        unset = [variable for variable, file in files.items() if not file]
        lack = "none set" if unset == list(files) else f"nothing for {listed(unset)}"
        raise NrbiasError(f"{address} needs TLS certificates, and Dask has {lack}.", _TLS_HINT)
    return security


def _fault(files: Mapping[str, Any], error: Exception) -> str:
    """Which TLS file is at fault, since `ssl` does not say. A setting of many lines is PEM text."""
    paths = {name: str(file) for name, file in files.items() if file and "\n" not in str(file)}
    for variable, path in paths.items():
        try:
            open(path, "rb").close()
        except OSError as unreadable:
            return f"{path}, which is its {variable}, cannot be read ({unreadable.strerror})"
    authority, certificate, key = (paths.get(name, f"the text of {name}") for name in files)
    *_, key_file = files.values()
    if getattr(error, "reason", "") == "KEY_VALUES_MISMATCH" and key_file:
        return f"{key} is not the key of {certificate}"
    return (
        f"{authority} and {certificate} must be PEM certificates, and "
        f"{key if key_file else certificate} must hold the latter's key ({in_short(error)})"
    )


def _refuses(address: str) -> bool:
    """Whether the address refuses connections. Dask's last attempt may have had no time to tell."""
    try:
        parts = urlsplit(f"//{address.rpartition('://')[2]}")
        if parts.hostname and parts.port:
            socket.create_connection((parts.hostname, parts.port), _CLOSE_SECONDS).close()
    except (OSError, ValueError) as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def _unreachable(address: str, error: BaseException) -> NrbiasError:
    """The error for a failed connection, whose real cause Dask wraps in errors about timeouts."""
    from asyncio import CancelledError

    while not isinstance(error, ssl.SSLError) and error.__cause__:
        error = error.__cause__
    timed_out = isinstance(error, CancelledError | TimeoutError)
    reason = f"it has not answered in {CONNECT_SECONDS} seconds" if timed_out else in_short(error)
    if "refused" in reason.lower() or (timed_out and _refuses(address)):
        reason, hint = "nothing listens there", "Start it, or check the address and the port."
    elif _uses_tls(address):
        hint = "Check that it uses TLS, and that one authority signed its certificate and yours."
    else:
        hint = "Check the address, such as tcp://127.0.0.1:8786. If it uses TLS, write tls://."
    return NrbiasError(f"cannot reach a Dask scheduler at {address}: {reason}.", hint)
