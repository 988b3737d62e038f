"""The pseudo-terminal behind an emulated rig or instrument."""

import os
from pathlib import Path


def open_pseudo_terminal(link: Path) -> tuple[int, int]:
    """Return our end, which never blocks, and the raw far end, which the new link leads to.

    Raises OSError, or ImportError on a system that has no terminals.
    """
    import tty

    ours, far = os.openpty()
    try:
        tty.setraw(far)
        os.set_blocking(ours, False)
        link.symlink_to(os.ttyname(far))
    except OSError:
        os.close(ours)
        os.close(far)
        raise
    return ours, far
