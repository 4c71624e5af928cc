import csv
import errno
import io
import os
import pkgutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from brand_nb.io.write import atomic_write, check_table_path, csv_text, write_table

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and limits")
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1", "\t=1+1", "\r=1+1", "a;=1+1", "-1+1"]


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "result.csv"
    path.write_bytes(b"earlier")
    return path


@pytest.fixture
def formulas():
    columns = {"=text": FORMULAS, "+kind": pd.Categorical(FORMULAS), "score": -1.5}
    return pd.DataFrame(columns, index=pd.Index(FORMULAS, name="@sample"))


@contextmanager
def half_way(path):
    """Another process, which has begun a save and finishes it when it is sent a line."""
    script = (
        "import sys\nfrom brand_nb.io.write import atomic_write\n"
        "with atomic_write(sys.argv[1]) as file:\n"
        "    file.write(b'half'); file.flush(); print('writing', flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as writer:
        assert writer.stdout.readline() == "writing\n"
        yield writer


def save(path, content=b"later"):
    with atomic_write(path) as file:
        file.write(content)


def beside(path):
    return set(path.parent.iterdir()) - {path}


def test_a_kill_leaves_the_earlier_file_and_a_save_clears_only_the_killed_draft(earlier):
    with half_way(earlier) as running:
        [live] = beside(earlier)
        with half_way(earlier) as killed:
            killed.kill()
            killed.wait()
        assert earlier.read_bytes() == b"earlier"
        assert len(beside(earlier)) == 2
        if os.name == "nt":
            for draft in beside(earlier) - {live}:
                os.utime(draft, (0, 0))
        save(earlier)
        assert (earlier.read_bytes(), beside(earlier)) == (b"later", {live})
        running.communicate("\n")
    assert (running.returncode, earlier.read_bytes(), beside(earlier)) == (0, b"half", set())


@pytest.mark.parametrize(
    "step", ["os.fsync", "os.replace", pytest.param("fcntl.flock", marks=posix)]
)
def test_a_save_survives_another_thread_saving_just_before_any_step(earlier, monkeypatch, step):
    original = pkgutil.resolve_name(step)

    def interrupted(*arguments):
        monkeypatch.undo()
        with ThreadPoolExecutor() as pool:
            pool.submit(save, earlier, b"other").result()
        assert earlier.read_bytes() == b"other"
        return original(*arguments)

    monkeypatch.setattr(step, interrupted)
    save(earlier)
    assert pkgutil.resolve_name(step) is original
    assert (earlier.read_bytes(), beside(earlier)) == (b"later", set())


@posix
@pytest.mark.parametrize("name", ["result.csv", "r[1] (+).csv", "long" * 20])
def test_a_save_keeps_files_that_only_look_like_its_drafts(tmp_path, name):
    target = tmp_path / name
    with atomic_write(target):
        [draft] = beside(target)
    token = draft.name.split(".")[-3]
    alike = [
        draft.name[1:],
        f"{draft.name}.bak",
        draft.name.replace(token, "mine"),
        f".{name[:40]}.202401311200.tmp",
        f".{name[:40]}.tmp",
        f".other{draft.name}",
    ]
    for each in alike:
        (tmp_path / each).write_bytes(b"mine")
    (tmp_path / draft.name.replace(token, "0" * 12)).mkdir()
    (tmp_path / draft.name.replace(token, "1" * 12)).symlink_to(target)
    mine = beside(target)
    draft.touch()
    save(target)
    assert beside(target) == mine


@posix
def test_without_locks_a_save_works_and_deletes_nothing(earlier, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with atomic_write(earlier) as file:
        file.write(b"last")
        save(earlier)
    assert (earlier.read_bytes(), beside(earlier)) == (b"last", set())


def test_on_windows_a_closed_draft_is_kept_for_a_minute(earlier, monkeypatch):
    monkeypatch.setattr("brand_nb.io.write.sys", SimpleNamespace(platform="win32"))
    with atomic_write(earlier):
        [draft] = beside(earlier)
    draft.touch()
    save(earlier)
    assert beside(earlier) == {draft}
    os.utime(draft, (time.time() - 61,) * 2)
    save(earlier)
    assert not beside(earlier)


def test_a_full_disk_leaves_the_earlier_file_and_no_other(earlier, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_table(pd.DataFrame({"a": [1]}), earlier)
    assert [path.read_bytes() for path in earlier.parent.iterdir()] == [b"earlier"]


@posix
def test_permissions_and_links_are_kept(earlier, tmp_path):
    ordinary = earlier.stat().st_mode
    earlier.chmod(0o640)
    (tmp_path / "link").symlink_to(earlier)
    for name in ("link", "new"):
        with atomic_write(tmp_path / name) as file:
            file.write(b"later")
    assert (tmp_path / "link").is_symlink()
    assert (earlier.read_bytes(), earlier.stat().st_mode & 0o777) == (b"later", 0o640)
    assert (tmp_path / "new").stat().st_mode == ordinary


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_csv_cell_is_a_formula_whatever_separator_opens_it(formulas, separator):
    rows = csv.reader(io.StringIO(csv_text(formulas), newline=""), delimiter=separator)
    cells = [cell.strip() for row in rows for cell in row]
    risky = {cell for cell in cells if cell.startswith(tuple("=+-@"))}
    assert risky == ({"-1.5"} if separator == "," else set())
    assert "".join(cells).count("SUM(A1)") == 3  # guarded, not dropped


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(formulas, tmp_path):
    write_table(formulas, tmp_path / "out.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows
    assert [cell.value for cell in header] == ["@sample", "=text", "+kind", "score"]
    assert {cell.data_type for cell in header} == {"s"}
    assert {tuple(cell.data_type for cell in row) for row in rows} == {("s", "s", "s", "n")}
    assert [cell.value for cell in rows[0]] == ["=1+1", "=1+1", "=1+1", -1.5]


@pytest.mark.parametrize("suffix", [".csv", ".TSV", ".xlsx", ".parquet"])
def test_round_trip_with_mixed_labels(tmp_path, suffix):
    labels = [1, "novel 1", None]
    columns = {"label": labels, "kind": pd.Categorical(labels), 1: [-0.1, np.nan, 1e-300]}
    frame = pd.DataFrame(columns, index=pd.Index(["é", 2, "c"], name="sample"))
    path = tmp_path / f"out{suffix}"
    write_table(frame.assign(novel=[False, True, False]), path)
    if suffix == ".parquet":
        again = pd.read_parquet(path)
    elif suffix == ".xlsx":
        again = pd.read_excel(path, index_col=0)
    else:
        again = pd.read_csv(path, index_col=0, sep="," if suffix == ".csv" else "\t")
    assert (again.index.name, list(map(str, again.index))) == ("sample", ["é", "2", "c"])
    for name in ("label", "kind"):
        assert list(map(str, again[name].dropna())) == ["1", "novel 1"]
    np.testing.assert_array_equal(again.iloc[:, 2], frame[1])
    assert again["novel"].tolist() == [False, True, False]


def test_bad_paths_fail_before_any_work(tmp_path):
    with pytest.raises(ValueError, match=r"out\.json.*\.parquet"):
        check_table_path(tmp_path / "out.json")
    with pytest.raises(FileNotFoundError, match="folder"):
        check_table_path(tmp_path / "absent" / "out.csv")
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(IsADirectoryError):
        check_table_path(tmp_path / "folder.csv")
