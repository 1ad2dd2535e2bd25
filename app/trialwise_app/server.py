"""``trialwise serve``."""

import errno
from pathlib import Path

import panel as pn

from trialwise.core.errors import InputError
from trialwise.io.source import Source
from trialwise_app.library import Library
from trialwise_app.shell import start_session

_ADDRESS = "127.0.0.1"


def serve(file: Path | None, root: Path, port: int, *, show: bool) -> None:
    # Fail in the terminal, not on every page.
    Library(root)
    if file is not None:
        Source(file).open()
    try:
        pn.serve(
            lambda: start_session(root, file),
            address=_ADDRESS,
            port=port,
            websocket_origin=[f"{host}:{port}" for host in (_ADDRESS, "localhost")],
            title="Trialwise",
            show=show,
        )
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        raise InputError(f"Port {port} is in use. Choose another with --port.") from error
