import threading
from contextlib import ExitStack, closing

import pytest

from pcs_sim.backends.instrument_emulators import open_terminal


@pytest.fixture
def serve():
    """serve(bench) puts its emulator on a pseudo-terminal, in real time, and returns the port."""
    with ExitStack() as stack:

        def start(bench):
            terminal = stack.enter_context(closing(open_terminal(bench.device, bench.name)))
            done = threading.Event()
            thread = threading.Thread(target=terminal.serve, args=(lambda: not done.is_set(),))
            thread.start()
            stack.callback(thread.join)
            stack.callback(done.set)
            return str(terminal.port)

        yield start
