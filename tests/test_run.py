"""Background runs, reproducibility, stopping rules and memory."""

import _thread
import signal
import threading
import time
import tracemalloc
from dataclasses import replace

import numba
import numpy as np
import pytest
from batches import QUICK, blobs
from jupyter_lab import until

from brand_nb import Brand, BrandWarning, Prior, load, monitor
from brand_nb.model.mixture import build_mixture
from brand_nb.progress import Bar
from brand_nb.result.judge import Judge
from brand_nb.run import driver_of
from brand_nb.sampler.chain import NO_MOVES, Chain
from brand_nb.sampler.engine import Sampling
from brand_nb.sampler.split_merge import Moves
from brand_nb.sampler.starts import elliptical_chains
from brand_nb.verdict.evidence import evidence_for

X, y, Y, truth = blobs()
Y.loc[0] = [3, -2, 1, 1]  # a doubtful row, so that different draws give different answers
ENDLESS = {"draws": 10**9, "burn_in": 10, "progress": False}


@pytest.fixture(scope="module")
def model():
    model = Brand(random_state=0).fit(X, y)
    model.detect(Y, **QUICK)
    return model


def same(first, second):
    return all(
        np.array_equal(
            getattr(first._answers.posterior, part), getattr(second._answers.posterior, part)
        )
        for part in ("probabilities", "novelty_error", "draws", "trace")
    )


def wait_for_draws(run):
    while not run.snapshot()._answers.posterior.kept:
        time.sleep(0.01)


def test_a_seed_repeats_on_any_number_of_threads(model, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(model.detect(Y, progress=False))
    assert same(*results)
    assert not same(results[0], Brand(random_state=1).fit(X, y).detect(Y, progress=False))
    assert len({chain.tobytes() for chain in results[0]._answers.posterior.trace}) == 4


def test_an_unseeded_run_records_its_seed():
    first = Brand().fit(X, y).detect(Y, **QUICK)
    assert same(
        first,
        Brand(random_state=first._answers.settings["random_state"]).fit(X, y).detect(Y, **QUICK),
    )


def test_pausing_changes_no_draw(model):
    options = {"draws": 3000, "burn_in": 100, "progress": False}
    run = model.start(Y, **options)
    run.pause()
    held = run.snapshot()
    time.sleep(0.3)
    assert same(held, run.snapshot()) and "paused" in repr(run) and "burn-in" in repr(held)
    assert same(run.wait(), model.detect(Y, **options))


def test_stop_keeps_the_draws_and_resume_goes_on(model):
    run = model.start(Y, **ENDLESS)
    wait_for_draws(run)
    with pytest.raises(TimeoutError, match="still going"):
        run.wait(timeout=0.3)
    run.stop()
    first = run.wait()
    assert first.is_novel[60:].all() and "unfinished" in repr(first) and "stopped" in repr(run)
    run.pause()
    assert "stopped" in repr(run)
    run.resume()
    run.stop()
    assert run.wait()._answers.posterior.kept > first._answers.posterior.kept


@pytest.mark.parametrize("paused", [False, True])
def test_a_run_that_nothing_refers_to_stops(model, paused):
    run = model.start(Y, **ENDLESS)
    driver = driver_of(run)
    run.snapshot()
    if paused:
        run.pause()
    assert driver.active
    del run
    until(lambda: not driver.active, "the run to stop")


def test_a_monitor_holds_its_run_until_it_is_closed(model):
    widget = monitor(model.start(Y, **ENDLESS))
    until(lambda: widget._status.headline.value == "Sampling")
    widget.close()
    until(lambda: not widget._driver.active, "the run to stop")


def test_a_stop_in_burn_in_claims_no_draws(model):
    run = model.start(Y, draws=10, burn_in=10**9, progress=False)
    widget = monitor(run)
    until(lambda: "burn-in" in widget._verdict.value and run._driver.engine.done > 200)
    run.stop()
    until(lambda: widget._status.headline.value == "Stopped" and widget._thread is None)
    words = " ".join(repr(run.wait()).split())
    assert f"4 chains of {run._driver.engine.done:,} sweeps of burn-in" in words
    assert "0 draws" not in words and "agree" not in words and not run.wait().diagnostics().adequate
    assert "no draws have been kept" in widget._verdict.value


def test_all_monitors_follow_whoever_steers(model):
    run = model.start(Y, draws=50, burn_in=10, progress=False)
    first, second = widgets = monitor(run), monitor(run)
    pause, resume, stop, more = first._status.buttons

    def both_say(word):
        until(lambda: all(each._status.headline.value == word for each in widgets), word)

    verdict = run.wait().diagnostics().verdict
    until(lambda: first._thread is None and second._thread is None)
    assert second._status.bar.value == 1 and second._verdict.value == verdict
    pause.click()  # too late, as from a page that a cell kept waiting
    with run._driver.changed:
        for _ in range(20):
            more.click()
    both_say("Sampling")
    assert second._status.bar.value < 0.5
    pause.click()
    more.click()
    until(lambda: f"of {10 + 50 * 2**21:,} sweeps" in second._status.pace.value)
    both_say("Paused")
    for restart in (resume.click, run.resume):
        stop.click()
        both_say("Stopped")
        until(lambda: second._thread is None)
        restart()
        both_say("Sampling")
    run.stop()


def test_ctrl_c_returns_the_draws_so_far(model):
    # A process started in the background may inherit an ignored SIGINT, and would never stop.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1.5, _thread.interrupt_main).start()
    with pytest.warns(BrandWarning, match="Interrupted"):
        result = model.detect(Y, **ENDLESS)
    assert result.is_novel[60:].all()


def test_an_error_in_a_chain_reaches_wait(model, monkeypatch):
    monkeypatch.setattr(Chain, "advance", lambda chain, sweeps: 1 / 0)
    run = model.start(Y)
    with pytest.raises(ZeroDivisionError):
        run.wait()
    assert "failed" in repr(run)


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_goes_to_a_terminal_only(model, terminal, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    run = model.start(Y, **ENDLESS | {"progress": True})
    wait_for_draws(run)
    with pytest.raises(TimeoutError):
        run.wait(timeout=0.7)
    run.stop()
    printed = capsys.readouterr()
    assert ("sampling" in printed.err if terminal else not printed.err) and not printed.out


def test_the_bar_covers_every_stage_and_only_moves_forward(model, monkeypatch):
    shown, seen, unrest, work = [], threading.Event(), iter([1.1, 1.1, 1.1, 0]), Sampling.work

    def work_once_seen(self):
        seen.clear()
        assert seen.wait(60)
        self.piece = 10**6
        return work(self)

    monkeypatch.setattr(Bar, "show", lambda bar, *state: shown.append(state) or seen.set())
    monkeypatch.setattr(Sampling, "work", work_once_seen)
    monkeypatch.setattr(Judge, "unrest", lambda judge, posterior: next(unrest))
    assert model.detect(Y)._answers.posterior.kept == 2000  # the plan grew three times
    stages, fractions = zip(*shown, strict=True)
    assert stages[0] == "preparing" and stages[-1] == "checking"
    assert {"starting", "burn-in", "sampling"} <= set(stages)
    assert list(fractions) == sorted(fractions) and len(set(fractions)) > 5


@pytest.mark.filterwarnings("error")
def test_a_clear_answer_stops_at_the_first_look(model):
    result = model.detect(Y, progress=False)
    posterior, found = result._answers.posterior, result.diagnostics()
    assert (posterior.burn_in, posterior.kept) == (250, 250) and found.adequate
    assert "independent chains" in found.verdict and "model_probability" in found.verdict
    assert result._answers.parts()[2][-1].endswith(found.verdict) and len(found.table) == 4


def test_one_chain_does_not_agree(model):
    for options in ({}, {"draws": 2000}):
        verdict = model.detect(Y, chains=1, progress=False, **options).diagnostics().verdict
        assert "halves of the only chain" in verdict and "chains" not in verdict


def test_the_plain_posterior_runs_until_its_error_is_small(monkeypatch):
    model = Brand(calibrate=False, random_state=0).fit(X, y)
    batch = Y.copy()
    batch.iloc[:20] = np.linspace([0, 0, 0, 0], [4, -4, 2, -2], 20)  # from known to novel
    result = model.detect(batch, chains=2, progress=False)
    found = result.diagnostics()
    assert found.adequate and found.novelty_error.max() <= 0.02
    assert result._answers.posterior.kept > 250 and "novelty probability" in found.verdict
    monkeypatch.setattr("brand_nb.plan.sweep_limit", lambda cost: 20)
    with pytest.warns(BrandWarning, match="the novelty probability of .*draws="):
        assert not model.detect(batch, chains=2, progress=False).diagnostics().adequate


def test_rows_that_another_calibration_calls_otherwise_are_named(model, monkeypatch, tmp_path):
    def with_another_opinion(features, seed):
        own = evidence_for(features, seed)
        other = own.second_opinion()
        assert not np.array_equal(other.scores, own.scores)
        other.scoring.calibration.odds[10:16] = 100
        return replace(own, second_opinion=lambda: other)

    monkeypatch.setattr("brand_nb.pipeline.evidence_for", with_another_opinion)
    with pytest.warns(BrandWarning, match="call of . rows.*'r10', 'r11'.*hardly help") as caught:
        result = model.detect(Y.rename(index="r{}".format), progress=False)
    result.save(tmp_path / "result")
    for each in (result, load(tmp_path / "result")):
        found = each.diagnostics()
        assert not found.adequate and found.verdict == str(caught[0].message)
        assert each._answers.parts()[2].count(found.verdict) == 1


def test_no_cap_on_components():
    batch = np.random.default_rng(0).uniform(-300, 300, (300, 4))
    prior = Prior(concentration=300, novel_scale=1e4, novel_dof=1e4, novel_mean_strength=1e-5)
    model = Brand(learning="inductive", prior=prior, random_state=0).fit(X, y)
    mixture = build_mixture(model._library.training.known, batch, prior, inductive=True)
    [chain] = elliptical_chains(mixture, Moves(), seed=0, count=1)
    for moves in (Moves(), NO_MOVES):  # the moves open clusters; the slice step keeps them
        chain.moves = moves
        assert chain.advance(20)[1][-1, 2] > 250


def test_memory_does_not_grow_with_the_sweeps(model):
    batch, peaks = blobs(known=1000)[2], []
    for draws in (3000, 12_000):
        tracemalloc.start()
        result = model.detect(batch, "slice", draws, burn_in=10, chains=1, progress=False)
        assert result.is_novel.sum() >= 20
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Keeping the extra sweeps would take 18 MB even at one byte a row.
    assert peaks[1] - peaks[0] < 10e6


def stuck_chains(monkeypatch, split):
    """Chains with different traces. With `split`, the last two also halve the new class."""
    rng, numbers = np.random.default_rng(0), {}

    def advance(chain, sweeps):
        number, known = numbers.setdefault(id(chain), len(numbers)), 2
        labels = np.repeat([0, 1, known, known + (split and number > 1)], [30, 30, 10, 10])
        trace = rng.normal(size=(sweeps, 4)) + 10 * number
        return np.tile(labels.astype(np.uint32), (sweeps, 1)), trace

    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)  # so the chains come in order
    monkeypatch.setattr(Chain, "advance", advance)
    monkeypatch.setattr("brand_nb.plan.sweep_limit", lambda cost: 5000)
    return Brand(calibrate=False, random_state=0).fit(X, y).detect(Y, progress=False)


@pytest.mark.filterwarnings("error")
def test_chains_that_differ_in_no_label_neither_go_on_nor_warn(monkeypatch):
    result = stuck_chains(monkeypatch, split=False)
    assert result._answers.posterior.kept == 250 and result.diagnostics().table.rhat.min() > 2


def test_chains_that_stay_apart_end_before_the_limit_and_name_the_group(monkeypatch):
    with pytest.warns(BrandWarning, match="label of 10 rows in 'novel .'. More sweeps"):
        posterior = stuck_chains(monkeypatch, split=True)._answers.posterior
    assert (posterior.burn_in, posterior.kept) == (1000, 1000)
