import json
import shutil
import tomllib
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import trialwise as tw
from trialwise.cohort.recipe import read_recipe
from trialwise.cohort.saved_recipe import recipe_text
from trialwise_app.cli import main

STORED = Path(__file__).parent / "stored"
SPECTRUM = '[[analysis]]\nname = "resting-spectrum"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 1", "lists no analysis"),
        ('[analysis]\nname = "resting-spectrum"', "double brackets"),
        ("version = 2\n" + SPECTRUM, "Upgrade"),
        ("trim = 0.1\n" + SPECTRUM, "Unknown key 'trim'"),
        (
            SPECTRUM + '[[analysis]]\nname = "bistabilty"',
            "analysis 2: Unknown analysis 'bistabilty'. Did you",
        ),
        (SPECTRUM + "trin = 0.1", "Did you mean 'trim'"),
        (SPECTRUM + "trim = 0.1\nTrim = 0.2", "differ only in letter case"),
        (SPECTRUM + "trim = 7", "trim must be a number"),
        (SPECTRUM + "trim = 0,1", "line 3"),
        (SPECTRUM + 'desc = "../up"', "letters and digits"),
        (SPECTRUM + 'desc = "a"\n' + SPECTRUM + 'desc = "A"', "is taken"),
        (SPECTRUM + 'data = "later"', "Unknown earlier analysis"),
        (SPECTRUM + SPECTRUM + 'data = "resting-spectrum"', "makes no recording"),
        (SPECTRUM + 'empty_room = "nowhere.fif"', "does not exist"),
        (SPECTRUM + 'empty_room = "{subjekt}.fif"', "Did you mean 'subject'"),
        (SPECTRUM + '[[analysis]]\nname = "group-comparison"\nby = "diagnose"', "Did you mean 'diagnosis'"),
    ],
)
def test_a_mistake_is_reported_before_any_work(text, cause, small_bids, tmp_path, capsys):
    (tmp_path / "recipe.toml").write_text(text)
    assert (
        main(["batch", str(tmp_path / "recipe.toml"), str(small_bids), "--out", str(tmp_path / "out")]) == 2
    )
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_steps_link_to_what_they_build_on_or_to_the_latest_recording():
    names = ["single-trials", "trial-sorting", "resting-spectrum", "tms-preprocessing", "ssp-sir", "ssp-sir"]
    steps = read_recipe([{"name": name} for name in [*names, "minimum-norm"]]).steps
    assert [step.data for step in steps] == [
        *("recording", "singletrials", "recording", "recording"),
        *("tmspreprocessing", "tmspreprocessing", "sspsir2"),
    ]


def test_changing_an_upstream_setting_keeps_the_others():
    tables = [{"name": "single-trials", "channel": "C3"}, {"name": "trial-sorting", "band": "off"}]
    sorting = read_recipe(tables).steps[1]
    assert (sorting.data, sorting.parameters) == ("recording", {"channel": "C3", "band": None})


def test_a_saved_chain_gives_the_numbers_of_its_page(median_nerve, tmp_path):
    file = tmp_path / "bids/sub-01/ses-a/meg/sub-01_ses-a_task-nerve_meg.fif"
    file.parent.mkdir(parents=True)
    median_nerve.raw.copy().crop(0, 25).save(file, verbose="error")
    sorting = tw.TrialSorting(file, band=(400, 800), baseline=None, by="latency", n_resamples=99)
    (tmp_path / "saved.toml").write_text(recipe_text(sorting))
    summary = tw.run_batch(tmp_path / "saved.toml", tmp_path / "bids", tmp_path / "out", workers=0)
    assert summary.failed == {}
    stored = tw.load_result(next(summary.out.glob("sub-01/ses-a/meg/*desc-trialsorting_result.nc")))
    xr.testing.assert_equal(stored, sorting.result)
    assert stored.parameters == sorting.result.parameters


@given(
    st.text(st.characters(codec="utf-8"), min_size=1).filter(lambda name: name.strip().casefold() != "auto")
)
def test_any_name_survives_a_recipe(name):
    text = recipe_text(tw.SingleTrials("recording.fif", channel=name))
    assert read_recipe(tomllib.loads(text)).steps[0].parameters == {"channel": name}


def test_keys_and_the_analysis_may_have_any_letter_case():
    typed = tomllib.loads('[[Analysis]]\nName = "Single-Trials"\nCHANNEL = "Cz"')
    assert read_recipe(typed).steps == read_recipe([{"name": "single-trials", "channel": "Cz"}]).steps


def test_a_saved_recipe_keeps_every_file_of_an_input(tmp_path):
    rooms = [tmp_path / "a.fif", tmp_path / "b.fif"]
    text = recipe_text(tw.RestingSpectrum("rest.fif", empty_room=rooms))
    assert read_recipe(tomllib.loads(text)).steps[0].inputs == {
        "empty_room": [one.as_posix() for one in rooms]
    }


def test_the_stored_recipe_runs_and_its_copy_says_the_same(small_bids, tmp_path):
    summary = tw.run_batch(STORED / "recipe_v1.toml", small_bids, tmp_path, workers=0)
    assert list(summary.status["status"]) == ["done"] * 5
    assert read_recipe(tmp_path / "code/recipe.toml").steps == read_recipe(STORED / "recipe_v1.toml").steps
    assert tw.load_result(tmp_path / "group/desc-groupcomparison_result.nc").p.sizes["channel"] == 2


def test_stored_derivatives_open_and_newer_ones_are_refused(tmp_path):
    result = tw.GroupComparison(STORED / "derivatives_v1", n_resamples=99).result
    alpha = result.group_mean.sel(channel="O1", frequency=10)
    assert result.sizes["participant"] == 4 and alpha.sel(group="patient") < 0.8 * alpha.sel(group="control")
    file = shutil.copytree(STORED / "derivatives_v1", tmp_path / "newer") / "dataset_description.json"
    file.write_text(json.dumps({"GeneratedBy": [{"Name": "Trialwise", "DerivativesVersion": 2}]}))
    with pytest.raises(tw.InputError, match="Upgrade"):
        _ = tw.GroupComparison(file.parent).result
