"""Searches that are stopped, killed, continued and shared."""

import json
import os
import pickle
import shutil
import signal
import socket
import threading
import time
import uuid

import optuna
import pytest
from optuna.trial import TrialState
from search_support import Blur, in_processes, needs_fork, photographs, signal_at_call
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdiffusion import DiffusionSearch, HeatEquation, PeronaMalik
from skdiffusion.filters import Range

pytestmark = pytest.mark.filterwarnings("ignore:The best .* edge")
NOISY, CLEAN = photographs(side=24)
SIGMA = {"sigma": Range(0.2, 3.0)}


@pytest.fixture(params=["journal", "sqlite", "postgres"])
def kept(request, tmp_path):
    """The arguments that keep a search in each kind of storage."""
    if request.param == "journal":
        return {"storage": tmp_path / "trials.log"}
    if request.param == "sqlite":
        return {"storage": f"sqlite:///{tmp_path / 'trials.db'}"}
    if "SKDIFFUSION_TEST_POSTGRES" not in os.environ:
        pytest.skip("SKDIFFUSION_TEST_POSTGRES does not name a PostgreSQL server")
    return {"storage": os.environ["SKDIFFUSION_TEST_POSTGRES"], "study_name": uuid.uuid4().hex}


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "trials.log"


def search(estimator, ranges=None, X=NOISY, y=CLEAN, **options):
    return DiffusionSearch(estimator, ranges, **{"random_state": 0, **options}).fit(X, y)


def states(found):
    return [trial.state for trial in found.study_.trials]


@pytest.mark.parametrize("sampler", ["tpe", "random"])
def test_continuing_gives_the_trials_of_an_unbroken_search(journal, sampler):
    for n_trials in (4, 8, 8, 11):
        found = search(PeronaMalik(), n_trials=n_trials, sampler=sampler, storage=journal)
        assert len({trial.params["K"] for trial in found.study_.trials}) == n_trials
        assert states(found) == [TrialState.COMPLETE] * n_trials
    unbroken = search(PeronaMalik(), n_trials=11, sampler=sampler)
    assert found.cv_results_["params"] == unbroken.cv_results_["params"]
    assert found.best_score_ == unbroken.best_score_


@needs_fork
def test_a_killed_workers_trial_is_taken_over(kept):
    def killed_in_the_third_trial(_):
        signal_at_call(3, signal.SIGKILL)
        search(Blur(), SIGMA, n_trials=6, **kept)

    assert in_processes(killed_in_the_third_trial) == [-signal.SIGKILL]
    found = search(Blur(), SIGMA, n_trials=6, **kept)
    assert states(found) == [TrialState.COMPLETE] * 6
    assert Blur.calls[:-1] == list(found.cv_results_["param_sigma"][2:])
    assert found.cv_results_["params"] == search(Blur(), SIGMA, n_trials=6).cv_results_["params"]


@needs_fork
def test_a_trial_that_always_kills_its_worker_is_given_up(journal):
    def killed(_):
        signal_at_call(1, signal.SIGKILL)
        search(Blur(), SIGMA, n_trials=2, storage=journal)

    for _ in range(4):
        assert in_processes(killed) == [-signal.SIGKILL]
    found = search(Blur(), SIGMA, n_trials=2, storage=journal)
    assert found.cv_results_["state"] == ["failed", "complete"]
    assert "died 4 times" in found.cv_results_["reason"][0]


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_ctrl_c_keeps_finished_trials(journal, n_jobs):
    signal_at_call(5, signal.SIGINT)
    interrupted = DiffusionSearch(Blur(), SIGMA, n_trials=500, storage=journal, n_jobs=n_jobs)
    with pytest.raises(KeyboardInterrupt):
        interrupted.fit(NOISY, CLEAN)
    finished = interrupted.study_.get_trials(states=[TrialState.COMPLETE])
    assert 2 <= len(finished) < 100
    found = search(Blur(), SIGMA, n_trials=2, storage=journal)
    assert set(states(found)) == {TrialState.COMPLETE}
    assert all(found.study_.trials[trial.number] == trial for trial in finished)


@needs_fork
def test_three_workers_and_a_reader_run_each_grid_point_once(kept, tmp_path):
    log = tmp_path / "calls.txt"
    grid = {
        "sigma": [0.5, 1.0],
        "fault": [None, "none"],
        "log": [str(log), f"{tmp_path}/./{log.name}"],
    }

    def wait_for_the_others():
        (tmp_path / f"{os.getpid()}.started").touch()
        while len(list(tmp_path.glob("*.started"))) < 3:
            time.sleep(0.01)

    def work(index):
        if index < 3:
            Blur.before_call = wait_for_the_others
            search(Blur(), grid, sampler="grid", **kept)
            return
        while not list(tmp_path.glob("*.started")):
            time.sleep(0.01)
        name = kept.get("study_name", "Blur")
        study = optuna.load_study(study_name=name, storage=dashboard_storage(kept["storage"]))
        while len(study.get_trials(states=[TrialState.COMPLETE])) < 8:
            time.sleep(0.01)

    assert in_processes(work, 4) == [0] * 4
    lines = log.read_text().splitlines()
    for_the_winner = 3
    assert len(lines) == 8 + for_the_winner
    found = search(Blur(), grid, sampler="grid", **kept)
    assert states(found) == [TrialState.COMPLETE] * 8
    assert len({str(params) for params in found.cv_results_["params"]}) == 8


def dashboard_storage(storage):
    from optuna_dashboard._storage_url import get_storage

    return get_storage(str(storage).replace("postgresql://", "postgresql+psycopg://"))


def test_jobs_run_at_once_and_make_the_exact_number_of_trials():
    together = threading.Barrier(3, timeout=60)
    Blur.before_call = lambda: len(Blur.calls) <= 3 and together.wait()
    found = search(Blur(), SIGMA, n_trials=14, n_jobs=3)
    assert states(found) == [TrialState.COMPLETE] * 14
    assert len(set(Blur.calls)) == 14


def test_the_dashboard_serves_a_journal_with_infinite_scores(journal):
    from wsgiref.util import setup_testing_defaults

    from optuna_dashboard import wsgi

    search(HeatEquation(), {"n_iter": [0, 1]}, CLEAN, storage=journal)
    request = {"PATH_INFO": "/api/studies/0"}
    setup_testing_defaults(request)
    body = b"".join(wsgi(dashboard_storage(journal))(request, lambda *_: None))
    assert [trial["state"] for trial in json.loads(body)["trials"]] == ["Complete"]
    for line in journal.read_text().splitlines():
        json.dumps(json.loads(line).get("user_attr"), allow_nan=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": NOISY + 1}, "noisy images was 2 with hash"),
        ({"y": CLEAN[::-1]}, "clean images was"),
        ({"y": None}, "clean images was .* now none"),
        ({"ranges": {"sigma": Range(0.2, 4.0)}}, "sigma was in the range 0.2 to 3.0, now .* 4.0"),
        ({"scoring": "ssim"}, "metric was psnr, now ssim"),
        ({"scoring": ["psnr", "ssim"]}, "metric was psnr, now psnr and ssim"),
        ({"sampler": "grid"}, "sampler was tpe, now grid"),
        ({"data_range": 100}, "data range was 255, now 100"),
        ({"estimator": Blur(fault="nan")}, "fault was not set, now 'nan'"),
    ],
)
def test_continuing_as_another_search_is_refused(journal, change, message):
    settings = {"estimator": Blur(), "ranges": SIGMA, "storage": journal}
    search(**settings, n_trials=1)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match=message):
        search(**settings | change, n_trials=5)
    assert journal.read_bytes() == before


def scaled_by(factor):
    return FunctionTransformer(lambda X: X * factor)


def cell(text):
    """A function as a notebook defines it, with a helper and a constant beside it."""
    names = {"__name__": "__main__"}
    exec(f"gain = 1\ndef helper(X): return X\ndef step(X): return helper(X) * gain\n{text}", names)
    return names["step"]


@pytest.mark.parametrize(
    ("first", "second", "culprit"),
    [
        (cell(""), cell("def step(X): return X / 2"), "step"),
        (cell(""), cell("def helper(X): return X / 2"), "helper"),
        (cell(""), cell("gain = 2"), "step"),
        (scaled_by(1).func, scaled_by(2).func, "scaled_by.<locals>.<lambda>"),
    ],
)
def test_continuing_after_an_edit_to_a_function_is_refused(journal, first, second, culprit):
    def run(function):
        pipeline = make_pipeline(FunctionTransformer(function), Blur())
        return search(pipeline, {"blur__sigma": [1, 2]}, storage=journal)

    run(first)
    with pytest.raises(ValueError, match=f"the code of {culprit} has changed"):
        run(second)
    run(first)


def test_comments_and_blank_lines_are_no_edit(journal):
    for text in ("", "\n\ndef helper(X):\n    'Do nothing.'\n    return X  # at all"):
        search(FunctionTransformer(cell(text)), {"validate": [False]}, storage=journal)


def test_a_change_that_the_code_does_not_show_is_noticed_by_its_scores(journal):
    state = {"gain": 0.5}
    pipeline = make_pipeline(FunctionTransformer(lambda X: X * state["gain"]), Blur())
    ranges = {"blur__sigma": [0.5, 1, 4]}
    search(pipeline, ranges, storage=journal)
    state["gain"] = 1
    with pytest.warns(UserWarning, match="no longer gives its score"):
        found = search(pipeline, ranges, storage=journal)
    afresh = search(pipeline, ranges).cv_results_["mean_test_score"]
    assert list(found.cv_results_["mean_test_score"]) == list(afresh)


def test_a_pickle_needs_no_database_and_holds_no_password(kept, tmp_path):
    found = search(Blur(), SIGMA, n_trials=2, **kept)
    found.storage = "postgresql://me:hunter2@host/db"
    pickled, trials = pickle.dumps(found), found.study_.trials
    shutil.rmtree(tmp_path)
    restored = pickle.loads(pickled)
    assert [(t.params, t.value) for t in restored.study_.trials] == [
        (t.params, t.value) for t in trials
    ]
    assert restored.storage == "postgresql://me@host/db"
    assert b"hunter2" not in pickled
    assert str(kept["storage"]).encode() not in pickled


@pytest.mark.parametrize("ending", [b"", b"\n"])
def test_a_half_written_record_is_dropped(journal, ending):
    search(Blur(), SIGMA, n_trials=2, storage=journal)
    journal.write_bytes(journal.read_bytes()[:-20] + ending)
    search(Blur(), SIGMA, n_trials=3, storage=journal)
    assert states(search(Blur(), SIGMA, n_trials=3, storage=journal)) == [TrialState.COMPLETE] * 3


def test_what_is_not_ours_is_left_alone(journal):
    journal.write_text("my notes")
    with pytest.raises(ValueError, match="not an Optuna journal"):
        search(Blur(), SIGMA, storage=journal)
    assert journal.read_text() == "my notes"

    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(storage=storage, study_name="theirs").optimize(lambda _: 0, n_trials=1)
    with pytest.raises(ValueError, match="not made by skdiffusion"):
        search(Blur(), SIGMA, storage=storage, study_name="theirs")


def test_a_newer_format_is_refused(journal):
    search(Blur(), SIGMA, n_trials=1, storage=journal)
    journal.write_text(journal.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(ValueError, match=r"format_version 2.*Upgrade"):
        search(Blur(), SIGMA, storage=journal)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/db",
        "postgresql://127.0.0.1:{port}/db?password=hunter2",
        "postgresql://me:hunter2@127.0.0.1:port/db",
        "postgress://me:hunter2@127.0.0.1:{port}/db",
        "postgresql:/me:hunter2@127.0.0.1:{port}/db",
    ],
)
def test_a_password_is_never_shown(url):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        unfitted = DiffusionSearch(Blur(), SIGMA, storage=url.format(port=closed.getsockname()[1]))
        with pytest.raises(OSError, match="Cannot use the storage") as caught:
            unfitted.fit(NOISY, CLEAN)
    shown = [
        str(caught.value),
        repr(unfitted),
        unfitted._repr_html_(),
        unfitted._repr_mimebundle_(),
        make_pipeline(unfitted)._repr_mimebundle_(),
        repr(unfitted.get_params()),
    ]
    assert "hunter2" in clone(unfitted).storage
    assert "hunter2" not in str(shown)
    assert caught.value.__suppress_context__
