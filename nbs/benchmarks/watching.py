"""How much does `monitor(run)` slow the sampling that it watches, and how soon does Stop act?"""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from jupyter_client.session import Session

from brand_nb import Brand, Run, datasets, monitor
from brand_nb.ui.page import descendants


def _until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("The monitor has not answered for 30 seconds.")
        time.sleep(0.002)


def _next_piece(run: Run) -> tuple[int, float]:
    """The sweeps and the CPU time as a piece ends: a large batch has too few sweeps to round."""
    with run._driver.changed:
        if not run._driver.changed.wait(30):
            raise TimeoutError("The run has not advanced for 30 seconds.")
        return run._driver.engine.done, time.process_time()


def _sweeps_per_cpu_second(run: Run, seconds: float) -> float:
    first, began = _next_piece(run)
    time.sleep(seconds)
    last, ended = _next_piece(run)
    return (last - first) / (ended - began)


def _watched(run: Run, seconds: float) -> tuple[float, float, float, float]:
    """The speed, the monitor's fraction of the CPU time, and its updates and bytes a second."""
    widget, session, sizes = monitor(run), Session(key=b"signed, as by a kernel"), []

    def publish(kind: str, data: object = None, buffers: object = None, **_: object) -> None:
        parts = session.serialize(session.msg(kind, {"data": data}))
        sizes.append(sum(map(len, [*parts, *(buffers or [])])))

    traces, batch = widget._charts.traces, widget._charts.batch.chart
    _until(lambda: batch.base["number"] and traces.number >= 2)  # under way
    for part in descendants(widget):
        part.comm.publish_msg = publish
    clock = time.pthread_getcpuclockid(widget._thread.ident)
    own, total, updates = time.clock_gettime(clock), time.process_time(), traces.number
    began = time.monotonic()
    speed = _sweeps_per_cpu_second(run, seconds)
    fraction = (time.clock_gettime(clock) - own) / (time.process_time() - total)
    updates, seconds = traces.number - updates, time.monotonic() - began
    widget.close()
    return speed, fraction, updates / seconds, sum(sizes) / seconds


def _seconds_to_stop(run: Run, presses: int, rng: np.random.Generator) -> float:
    """The longest wait from a press of Stop until the monitor says that the run has stopped."""
    widget, waits = monitor(run), []
    _, resume, stop, _ = widget._status.buttons
    for _ in range(presses):
        time.sleep(rng.uniform(0.5, 1))  # so as to press anywhere in a piece
        began = time.monotonic()
        stop.click()
        _until(lambda: widget._status.headline.value == "Stopped")
        waits.append(time.monotonic() - began)
        resume.click()
    widget.close()
    return max(waits)


def watching(
    rows: tuple[int, ...] = (950, 100_000), rounds: int = 15, seconds: float = 1.5
) -> pd.DataFrame:
    """One run of the paper's simulation, by turns watched and not; medians over the rounds.

    `slow-down` compares sweeps per CPU second of the whole process with those just before and
    after, so it charges the monitor in full, as if no core were idle. The browser's work is not in
    it. The time to stop is the longest of one press a round. It needs Linux's thread clocks.
    """
    split, rng, figures = datasets.simulation(), np.random.default_rng(0), {}
    model = Brand(random_state=0).fit(split.X_train, split.y_train)
    for size in rows:
        # Fresh rows: copies of a few would be clumps, for which the chains keep adding clusters.
        seeds = range(-(-size // len(split.X_test)))
        parts = [datasets.simulation(random_state=seed).X_test for seed in seeds]
        run = model.start(pd.concat(parts, ignore_index=True)[:size], draws=10**9, burn_in=10)
        try:
            run.snapshot()
            time.sleep(seconds)
            turns, before = [], _sweeps_per_cpu_second(run, seconds)
            for _ in range(rounds):
                watched, fraction, updates, traffic = _watched(run, seconds)
                after = _sweeps_per_cpu_second(run, seconds)
                turns.append(
                    ((before + after) / 2 / watched - 1, fraction, updates, traffic / 1000)
                )
                before = after
            stopping = _seconds_to_stop(run, rounds, rng)
        finally:
            run.stop()
        figures[f"{size:,} rows"] = [*np.median(turns, axis=0), stopping]
    columns = ["slow-down", "monitor's CPU fraction", "updates a second", "kB a second"]
    return pd.DataFrame(figures, [*columns, "seconds to stop, at worst"]).T
