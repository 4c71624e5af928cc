"""What the server of forks.py does once, to spare each of its processes about four seconds."""

import gc
import os
import threading
from contextlib import suppress
from importlib import import_module

from batches import blobs, detect

gc.set_threshold(20_000)  # as in conftest.py
LIBRARIES = "altair anywidget dask.dataframe distributed matplotlib.pyplot nbdev.test pytest"
for name in LIBRARIES.split():
    import_module(name)

# This loads the compiled code, which pays only in a run of many tests.
if "PYTEST_XDIST_WORKER" in os.environ:
    with suppress(Exception):  # the tests will report it
        detect(*blobs()[:3])
    for thread in threading.enumerate():  # a fork would inherit its locks
        if thread is not threading.current_thread():
            thread.join(60)

gc.freeze()  # or a fork's first collection would copy all this memory
