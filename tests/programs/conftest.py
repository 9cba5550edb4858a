import gc
import signal

import pytest


@pytest.fixture
def real_ctrl_c():
    """Let SIGINT raise KeyboardInterrupt. Python would swallow one that came during a garbage collection's callback."""
    usual_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.disable()
    yield
    gc.enable()
    signal.signal(signal.SIGINT, usual_handler)
