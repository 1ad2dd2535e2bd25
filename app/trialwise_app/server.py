"""``trialwise serve``."""

import errno
from pathlib import Path
from typing import Any

import panel as pn

from trialwise.core.errors import InputError
from trialwise.io.source import Source
from trialwise_app.library import Library
from trialwise_app.opening.uploads import upload_limit
from trialwise_app.shell import start_session

_ADDRESS = "127.0.0.1"


def serve(
    file: Path | None, root: Path, port: int, *, show: bool, hints: dict[str, Any] | None = None
) -> None:
    # Fail in the terminal, not on every page.
    Library(root)
    if file is not None:
        Source(file, hints=hints).open()
    elif hints:
        raise InputError("--hint describes a file. Name the file too: trialwise serve FILE --hint key=value.")
    upload_limit()
    try:
        pn.serve(
            lambda: start_session(root, file, hints),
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
