"""How much does `monitor(run)` slow the sampling that it watches?"""

import time

import numpy as np
import pandas as pd
from jupyter_client.session import Session

from brand_nb import Brand, Run, datasets, monitor
from brand_nb.ui.page import descendants


def _sweeps_per_cpu_second(run: Run, seconds: float) -> float:
    done, began = run._status().progress.done, time.process_time()
    time.sleep(seconds)
    spent = time.process_time() - began
    return (run._status().progress.done - done) / spent


def _watched(run: Run, seconds: float) -> tuple[float, float, float, float]:
    """The speed, the monitor's share of the CPU time, and its updates and bytes a second."""
    widget, session, sizes = monitor(run), Session(key=b"signed, as by a kernel"), []

    def publish(kind: str, data: object = None, buffers: object = None, **_: object) -> None:
        parts = session.serialize(session.msg(kind, {"data": data}))
        sizes.append(sum(map(len, [*parts, *(buffers or [])])))

    while not widget._batch.base["number"] or widget._traces.number < 2:  # drawn, and under way
        time.sleep(0.05)
    for part in descendants(widget):
        part.comm.publish_msg = publish
    clock = time.pthread_getcpuclockid(widget._thread.ident)
    own, total, updates = time.clock_gettime(clock), time.process_time(), widget._traces.number
    speed = _sweeps_per_cpu_second(run, seconds)
    share = (time.clock_gettime(clock) - own) / (time.process_time() - total)
    updates = widget._traces.number - updates
    widget.close()
    return speed, share, updates / seconds, sum(sizes) / seconds


def watching(
    rows: tuple[int, ...] = (950, 100_000), rounds: int = 5, seconds: float = 2
) -> pd.DataFrame:
    """One run of the paper's simulation, by turns watched and not; medians over the rounds.

    `slow-down` compares sweeps per CPU second of the whole process, so it charges the monitor in
    full, as if no core were idle. The browser's work is not in it. It needs Linux's thread clocks.
    """
    split, rng, figures = datasets.simulation(), np.random.default_rng(0), {}
    model = Brand(random_state=0).fit(split.X_train, split.y_train)
    for size in rows:
        batch = split.X_test.sample(size, replace=size > len(split.X_test), random_state=0)
        run = model.start(batch + rng.normal(0, 0.05, batch.shape), draws=10**9, burn_in=10)
        try:
            run.snapshot()
            time.sleep(seconds)
            turns = []
            for _ in range(rounds):
                alone = _sweeps_per_cpu_second(run, seconds)
                watched, share, updates, traffic = _watched(run, seconds)
                turns.append((alone / watched - 1, share, updates, traffic / 1000))
        finally:
            run.stop()
        figures[f"{size:,} rows"] = np.median(turns, axis=0)
    columns = ["slow-down", "monitor's share of CPU", "updates a second", "kB a second"]
    return pd.DataFrame(figures, columns).T
