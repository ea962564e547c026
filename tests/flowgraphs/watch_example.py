"""Runs a program that GRC generated, and reads its display as a user would.

    watch_example.py PROGRAM STEPS [ITS ARGUMENTS]

STEPS is a JSON list. A string is a pattern to wait for on the display; a pair sets a variable.
After the last step the program gets Ctrl-C. One that never gets there exits with status 1.
"""

import json
import os
import re
import runpy
import signal
import sys
import time
from pathlib import Path

from PyQt5.QtCore import QTimer

PATIENCE = 45  # seconds


def main():
    program, steps = Path(sys.argv.pop(1)), json.loads(sys.argv.pop(1))
    generated = runpy.run_path(str(program))
    deadline = time.monotonic() + PATIENCE

    class Watched(generated[program.stem]):
        def start(self):
            super().start()
            self.watcher = QTimer()
            self.watcher.timeout.connect(self.look)
            self.watcher.start(20)

        def look(self):
            shown = self.display.qwidget().accessibleDescription()
            if not isinstance(steps[0], str):
                name, value = steps.pop(0)
                getattr(self, f"set_{name}")(value)
            elif re.match(steps[0], shown):
                steps.pop(0)
            if not steps or time.monotonic() > deadline:
                print(f"steps left: {steps}; the display says: {shown}", file=sys.stderr)
                self.watcher.stop()
                os.kill(os.getpid(), signal.SIGINT)

    generated["main"](top_block_cls=Watched)
    return 1 if steps else 0


if __name__ == "__main__":
    sys.exit(main())
