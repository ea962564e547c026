"""The block that keeps decisions in a file."""

from __future__ import annotations

import os
from typing import Any

import pmt

from gemamc.decision_log import LogWriter

from . import _messages
from ._block import Block

_DECISION = pmt.intern("decision")


class decision_logger(Block):
    """Appends each message on its `decision` port to `path`, as a line of JSON.

    A path that cannot be opened raises OSError at once. Later failures, such as a full disk, are
    logged, and writing resumes when it can. `gemamc.decision_log.read_log` reads the file.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        writer = LogWriter(path)
        writer.open()
        super().__init__(name="decision_logger", in_sig=None, out_sig=None)
        self._writer = writer
        self._lost = 0
        self._last_complaint = ""
        self.message_port_register_in(_DECISION)
        self.set_msg_handler(_DECISION, self._handle_decision)

    def stop(self) -> bool:
        while (message := self.delete_head_nowait(_DECISION)) is not None:
            self._handle_decision(message)
        if self._lost:
            self.log("error", f"{self._lost} decisions were not written to {self._writer.path}")
        try:
            self._writer.close()
        except OSError as error:  # a network file system may report a full disk only now
            self.log("error", f"cannot close {self._writer.path}: {error.strerror}")
        return True

    def _handle_decision(self, message: Any) -> None:
        try:
            self._writer.write(_messages.dictionary_in(message))
        except OSError as error:
            self._lost += 1
            self._complain(f"cannot write to {self._writer.path}: {error.strerror}; carrying on")
        except Exception as error:  # An exception here would end the block's thread.
            self._complain(f"message ignored: {error}")
        else:
            if self._lost:
                self.log("warn", f"writing again, after losing {self._lost} decisions")
                self._lost, self._last_complaint = 0, ""

    def _complain(self, text: str) -> None:
        if text != self._last_complaint:
            self._last_complaint = text
            self.log("error", text)
