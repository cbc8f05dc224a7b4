import json
import multiprocessing
import os
import signal
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.support import limits

from oracles import seeds, small_sequences

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
RELEASED = Path(__file__).with_name("saved") / "version-1"
NUMBERS, BITS = ["x", "z", "g"], ["f", "t", "c", "k"]
FITS = {
    "gaussian": lambda d: gm.fit_glasso(d[[*NUMBERS, "k"]], n_lambdas=4).select("cv", seed=0),
    "gaussian-latent": lambda d: gm.fit_glasso(
        d[[*NUMBERS, "f"]], 0.05, correlation="polychoric", adjust="f"
    ),
    "gaussian-path": lambda d: gm.fit_glasso(d[NUMBERS], [0.2, 0]),
    "ising": lambda d: gm.fit_ising(d[BITS], 0.005, method="exact"),
    "ising-elasso": lambda d: gm.fit_elasso(d[BITS]),
    "ising-path": lambda d: gm.fit_ising(d[BITS], method="nodewise", n_lambdas=4, max_edges=0),
    "crf-rows": lambda d: gm.fit_crf("y ~ poly(x, 2) + f", d, offset={"b": "z"}),
    "crf-choices": lambda d: gm.fit_crf("c ~ x + f", d, choice_set="s"),
    "crf-chain": lambda d: gm.fit_crf(
        "y ~ x + lag(f):C(g)", d, 0.1, sequence="s", transitions="z", latent=2, seed=0, n_starts=1
    ),
    "crf-graph": lambda d: gm.fit_crf("y + f + t ~ z", d, 0.1, graph="tree"),
    "crf-path": lambda d: gm.fit_crf("y ~ scale(x)", d, [0.1, 0.01], sequence="s", l1_ratio=1),
}

# The kinds of result, and the keys, that came with version 2.
LATER_FITS = {
    "gaussian-rank": lambda d: gm.fit_glasso(d[NUMBERS], correlation="rank", n_lambdas=4).select(
        "stars", n_subsamples=3, seed=0
    ),
    "gaussian-imputed": lambda d: gm.fit_glasso(
        with_gaps(d[NUMBERS]), 0.05, missing="impute", seed=0
    ),
    "mixed": lambda d: gm.fit_mixed(
        with_gaps(d[["x", "z", "y", "t"]]), [0.2, 0.02], missing="impute", seed=0
    ),
    "crf-terms": lambda d: gm.fit_crf("t ~ ns(x, df=2) + C(y, Sum) + offset(z / 9)", d),
    "crf-factor": lambda d: gm.fit_crf("y + f + t ~ x", d, 0.1, graph=[("y", "f", "t")]),
    "bootstrap": lambda d: gm.bootstrap(gm.fit_glasso(d[NUMBERS], 0.05), 10, seed=0),
    "comparison": lambda d: gm.compare(
        gm.fit_glasso(d[NUMBERS][::2], 0.05), gm.fit_glasso(d[NUMBERS][1::2], 0.05), 9, seed=0
    ),
}


def with_gaps(data):
    return data.assign(x=data["x"].mask(np.arange(len(data)) % 7 == 0))


def make_data(seed):
    data = small_sequences(np.random.default_rng(seed), 40)
    is_best = data["z"] == data.groupby("s")["z"].transform("max")
    return data.assign(
        g=(data["x"] + data["z"]).round().clip(-1, 1), t=data["z"] > 0, c=is_best * 1, k=1
    )


def answers(result, data):
    """Numbers that depend on everything that was saved."""
    if isinstance(result, gm.Path):
        table = result.path_table().astype(float)
        return np.concatenate([np.ravel(table), *(answers(model, data) for model in result)])
    if isinstance(result, gm.Bootstrap | gm.Comparison):
        table = result.samples("strength") if isinstance(result, gm.Bootstrap) else result.tests
        return np.concatenate([np.ravel(table), np.ravel(result.edges().select_dtypes(float))])
    likelihood = getattr(result, "log_likelihood", None) or result.pseudo_log_likelihood
    predict = getattr(result, "predict_proba", result.predict)
    table = result.tidy() if isinstance(result, gm.CRFModel) else result.edges()
    scalars = [likelihood(data), result.lambda_, result.objective, result.n_obs]
    return np.concatenate([scalars, np.ravel(predict(data)), np.ravel(table.select_dtypes(float))])


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=3)
@given(seeds)
def test_save_then_load_changes_nothing(tmp_path, name, seed):
    data = make_data(seed)
    result = FITS[name](data)
    result.save(tmp_path / "file")
    loaded = gm.load(tmp_path / "file")
    assert type(loaded) is type(result) and str(loaded.summary()) == str(result.summary())
    assert np.array_equal(answers(loaded, data), answers(result, data), equal_nan=True)
    assert isinstance(loaded, gm.Path) or loaded.predict(data).equals(result.predict(data))


@pytest.mark.parametrize("name", FITS)
def test_files_of_the_first_release_still_open(name):
    expected = json.loads((RELEASED / "answers.json").read_text())[name]
    found = answers(gm.load(RELEASED / f"{name}.gm"), pd.read_csv(RELEASED / "rows.csv"))
    assert_allclose(found, np.array(expected, float), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", FITS | LATER_FITS)
def test_files_of_version_2_still_open(name):
    folder = RELEASED.with_name("version-2")
    expected = json.loads((folder / "answers.json").read_text())[name]
    found = answers(gm.load(folder / f"{name}.gm"), pd.read_csv(RELEASED / "rows.csv"))
    assert_allclose(found, np.array(expected, float), rtol=1e-8, atol=1e-10)


def test_a_path_may_start_from_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    model = gm.simulate.ising(5, 2, seed=0)
    model.save("~/model.gm")
    assert (tmp_path / "model.gm").exists() and gm.load("~/model.gm").edges().equals(model.edges())


def test_names_and_labels_keep_their_types(measures, tmp_path):
    names = [0, "$array", ("a", 1), 2.5, pd.Timestamp("2020-01-02"), "é"]
    gm.fit_glasso(
        measures.iloc[:, :6].set_axis(pd.Index(names, tupleize_cols=False), axis=1), 0.1
    ).save(tmp_path / "a")
    assert gm.load(tmp_path / "a").mean.index.tolist() == names
    model = gm.fit_crf("y ~ hue", measures.assign(y=pd.cut(measures["ash"], 3)))
    model.save(tmp_path / "b")
    assert gm.load(tmp_path / "b").predict(measures).equals(model.predict(measures))


def test_a_loaded_path_has_no_rows_and_says_when_it_needs_them(measures, tmp_path):
    path = gm.fit_glasso(pd.concat([measures] * 100), n_lambdas=5)
    path.save(tmp_path / "path")
    loaded = gm.load(tmp_path / "path")
    assert (tmp_path / "path").stat().st_size < 8000
    assert loaded.select().lambda_ == path.select().lambda_ and loaded.plot("criteria").has_data()
    for call in [
        lambda: loaded.select("cv"),
        lambda: loaded.at(0.123),
        lambda: gm.bootstrap(loaded[2]),
    ]:
        with pytest.raises(gm.InputError, match="training data"):
            call()


def save_until_killed(file):
    os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
    gm.simulate.ising(30, 3).save(file)


def test_a_failure_or_a_kill_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    file = tmp_path / "model"
    gm.simulate.ising(5, 2).save(file)
    before = file.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(os, "fsync", lambda _: 1 / 0)
        gm.simulate.ising(30, 3).save(file)
    assert list(tmp_path.iterdir()) == [file]
    child = multiprocessing.get_context("fork").Process(target=save_until_killed, args=[file])
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL and file.read_bytes() == before


def rewrite(name, target, change):
    with zipfile.ZipFile(RELEASED / f"{name}.gm") as source, zipfile.ZipFile(target, "w") as copy:
        document = json.loads(source.read("document.json"))
        arrays = bytearray(source.read("arrays.bin"))
        change(document, arrays)
        copy.writestr("document.json", json.dumps(document))
        copy.writestr("arrays.bin", bytes(arrays))
    return target


def test_truncated_foreign_newer_and_oversized_files(tmp_path, monkeypatch):
    file, whole = tmp_path / "file", (RELEASED / "ising.gm").read_bytes()
    np.savez(tmp_path / "other.npz", x=[1])
    for content in [b"", whole[:-30], b"a,b\n1,2\n", (tmp_path / "other.npz").read_bytes()]:
        file.write_bytes(content)
        with pytest.raises(gm.InputError, match="not a whole gmstats file"):
            gm.load(file)
    with pytest.raises(gm.InputError, match=r"version 3.*Upgrade"):
        gm.load(rewrite("ising", file, lambda document, _: document.update(version=3)))
    monkeypatch.setattr(limits, "SAVED_BYTES", 100)
    with pytest.raises(gm.InputError, match="too large"):
        gm.load(RELEASED / "ising.gm")


def test_loading_runs_no_code(wine, tmp_path):
    marker = tmp_path / "ran"
    term = f"I(ash + len(str(open('{marker}', 'w').close())))"
    gm.fit_crf(f"class ~ {term}", wine).save(tmp_path / "model")
    marker.unlink()
    with pytest.raises(gm.InputError, match="trust=True"):
        gm.load(tmp_path / "model")
    trusted = gm.load(tmp_path / "model", trust=True)
    assert trusted.summary() and not marker.exists()
    assert trusted.predict(wine).notna().all() and marker.exists()


def test_a_context_is_given_again_at_loading(wine, tmp_path):
    model = gm.fit_crf("class ~ bend(ash)", wine, context={"bend": np.cbrt})
    model.save(tmp_path / "model")
    loaded = gm.load(tmp_path / "model", trust=True, context={"bend": np.cbrt})
    assert loaded.predict_proba(wine).equals(model.predict_proba(wine))


def places(node):
    for key in (
        node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    ):
        yield node, key
        yield from places(node[key])


@settings(max_examples=600)
@given(st.sampled_from(list(FITS)), seeds)
def test_a_mutated_file_works_or_is_refused(tmp_path, name, seed):
    random = np.random.default_rng(seed)
    odd = [None, -1, 0, 1, 3, 10**12, 0.5, "", "x", [], [0], {}, True, {"$float": "nan"}]

    def mutate(document, arrays):
        if seed % 3 == 0:
            arrays[random.integers(len(arrays))] = random.integers(256)
            return
        found = list(places(document))
        node, key = found[random.integers(len(found))]
        if seed % 3 == 1:
            node[key] = odd[random.integers(len(odd))]
        else:
            del node[key]

    try:
        with np.errstate(all="ignore"):
            result = gm.load(rewrite(name, tmp_path / "file", mutate))
            assert str(result.summary()) and len(
                answers(result, pd.read_csv(RELEASED / "rows.csv"))
            )
    except gm.InputError:
        pass
