"""For our own processes, never a user's."""

import atexit
import gc


def collect_seldom() -> None:
    """The scientific libraries make so many lasting objects that a tenth of a short run goes on scanning them."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
