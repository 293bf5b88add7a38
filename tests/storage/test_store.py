"""`tests/stored/` holds a file of each format version. Add to it; never change what is there."""

import os
import shutil

import numpy as np
import pytest

import jaxkpss as jk
from jaxkpss.storage import codec, files
from tests.conftest import ROOT

STORED = ROOT / "tests" / "stored"
Y = np.cumsum(np.sin(np.arange(100.0) ** 2))  # the stored streams have seen its first 60


def test_every_format_has_a_stored_file_of_each_version():
    for kind, newest in files.VERSIONS.items():
        for version in range(1, newest + 1):
            found = list(STORED.glob(f"{kind}-v{version}*.json"))
            assert found and all(files.read(path, kind)[0] == kind for path in found)


@pytest.mark.parametrize("path", sorted(STORED.glob("design-*")), ids=lambda path: path.stem)
def test_stored_designs_open_whole(path):
    design = jk.load(path)
    content = files.read(path, "design")[1]
    assert (design.limit, design.alpha) == (content["limit"], content["alpha"])
    assert [type(null.innovations).__name__ for null in design.nulls] == [
        null["innovations"]["type"] for null in content["nulls"]
    ]
    if design.laws:
        assert min(law.quantile(design.alpha) for law in design.laws) == pytest.approx(design.limit)
    assert np.isfinite(jk.monitor(Y, design).minimum)


@pytest.mark.parametrize("path", sorted(STORED.glob("stream-*")), ids=lambda path: path.stem)
def test_stored_streams_go_on_to_the_batch_result(path):
    stream = jk.load(path)
    found = [stream.update(value).statistic for value in Y[stream.t :]]
    np.testing.assert_allclose(found, jk.monitor(Y, stream.design).statistic[60:], rtol=1e-9)


def test_stored_watcher_skips_what_it_has_seen(cli, tmp_path):
    shutil.copy(STORED / "stream-v1-watch.json", tmp_path / "state.json")
    outcome = cli(
        "watch", "--state=state.json", stdin="".join(f"{1901 + k},{v}\n" for k, v in enumerate(Y))
    )
    assert [line["t"] for line in outcome.lines] == list(range(61, 101))


def test_stored_checkpoint_goes_on(tmp_path):
    path = shutil.copy(STORED / "checkpoint-v1.json", tmp_path)
    resumed, whole = (jk.simulate(jk.Chart(100), paths=900, checkpoint=c) for c in (path, None))
    assert resumed.quantile([0.05, 0.5]) == pytest.approx(whole.quantile([0.05, 0.5]), rel=2**-11)


def test_design_survives_a_round_trip(tmp_path):
    design = jk.calibrate(jk.WindowChart(100), null=[jk.bootstrap(Y), jk.StudentT(5)], paths=400)
    jk.save(design, tmp_path / "d.json")
    loaded = jk.load(tmp_path / "d.json")
    assert codec.fields(loaded) == codec.fields(design) and loaded.laws == design.laws
    assert (
        jk.evaluate(loaded, loaded.nulls[0], paths=500).rate
        == jk.evaluate(design, design.nulls[0], paths=500).rate
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"horizon": 200', '"horizon": 201'), "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2, from a newer"),
    ],
)
def test_damaged_or_newer_file_is_refused_by_name_and_left(design, tmp_path, cli, spoil, words):
    path = tmp_path / "mine.json"
    jk.save(jk.Stream(design), path)
    path.write_text(before := spoil(path.read_text()))
    with pytest.raises(ValueError, match=f"mine.json.*{words}"):
        jk.load(path)
    assert cli("watch", "--horizon=200", "--state", path, stdin="1\n").code == 2
    assert cli("calibrate", "--horizon=200", "--output", path).code == 2
    assert path.read_text() == before


def test_failed_write_leaves_the_old_file(design, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "d.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="d.json"):
        jk.save(design, tmp_path / "d.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_own_functions_are_not_stored(tmp_path):
    design = jk.calibrate(jk.Chart(100), null=jk.Scenario(trend=np.sqrt), paths=400)
    with pytest.raises(ValueError, match="cannot be stored"):
        jk.save(design, tmp_path / "d.json")
