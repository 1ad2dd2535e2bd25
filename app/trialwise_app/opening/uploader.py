"""The upload buttons. Panel's own widgets hold a whole file in memory, and cannot take a folder."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

from panel.custom import JSComponent

from trialwise.core.errors import InputError
from trialwise_app.opening.uploads import Uploads

_CSS = """
:host { font: 13px/1.45 Helvetica, Arial, sans-serif; color: #1c2733; }
button { font: inherit; padding: 6px 12px; margin-right: 8px; }
button { border: 1px solid #ccc; border-radius: 4px; cursor: pointer; }
p { margin: 4px 0 0; color: #566575; }
p[role=alert] { color: #b3261e; }
"""


class Uploader(JSComponent):
    """The browser sends a chunk and waits for the answer, so neither side holds more than one."""

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    _stylesheets = [_CSS]  # noqa: RUF012

    def __init__(self, uploads: Uploads, on_arrival: Callable[[list[Path]], None], **layout: Any) -> None:
        super().__init__(**layout)
        self._uploads, self._on_arrival = uploads, on_arrival

    def _handle_msg(self, message: Any) -> None:
        error = ""
        try:
            if "files" in message:
                self._uploads.begin(message["files"])
            elif "chunk" in message:
                self._uploads.add(message["file"], message["offset"], base64.b64decode(message["chunk"]))
            else:
                self._on_arrival(self._uploads.finish())
        except InputError as refusal:
            error = str(refusal)
        except OSError as failure:
            error = f"The server cannot store the upload: {failure.strerror}."
        self._send_msg({"error": error})
