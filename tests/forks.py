"""New processes for notebooks and Dask workers, forked from one that has done what all would do."""

import multiprocessing
import os
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch


@cache
def start_method():
    """The name of multiprocessing's quickest start method here, which is then ready for use."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return "spawn"
    forkserver.set_forkserver_preload(["fork_server"])
    folders = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(folders)):  # it ignores our sys.path
        forkserver.ensure_running()
    return "forkserver"
