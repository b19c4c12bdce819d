"""Keeps what native libraries print off the user's terminal."""

import io
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def captured_stderr() -> Iterator[io.StringIO]:
    """Yields a buffer that, once the block ends, holds what was written to file descriptor 2."""
    text = io.StringIO()
    sys.stderr.flush()
    with tempfile.TemporaryFile() as file:
        saved = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield text
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)
            file.seek(0)
            text.write(file.read().decode(errors="replace"))
