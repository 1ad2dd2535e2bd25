import runpy
import socket

import pandas as pd
import pytest
import xarray as xr

import trialwise as tw
from support.browser import PROJECT
from trialwise_app.cli import main

SAMPLES = PROJECT / "data_samples"


def trialwise(*arguments):
    return main(list(map(str, arguments)))


def test_run_on_real_data_writes_everything_and_its_script_reproduces_it(eeglab, tmp_path):
    settings = ["--set", "channel=Pz", "--set", "event=square", "--set", "window=-0.2,0.8"]
    assert trialwise("run", "single-trials", eeglab, *settings, "--out", tmp_path) == 0
    result = tw.load_result(tmp_path / "result.nc")
    assert result.sizes["trial"] == 80
    table = pd.read_csv(tmp_path / "time.tsv", sep="\t", index_col="time [s]")
    assert table["wideband_average [V]"].idxmax() == pytest.approx(0.43, abs=0.005)
    assert "80 trials of" in (tmp_path / "report.html").read_text(encoding="utf-8")
    runpy.run_path(tmp_path / "reproduce.py")
    xr.testing.assert_identical(tw.load_result(tmp_path / "reproduced.nc"), result)


def test_run_takes_several_files_and_never_overwrites_unasked(tmp_path, capsys):
    files = [SAMPLES / "simulated_rest_raw.fif", SAMPLES / "simulated_empty_room_raw.fif"]
    command = ["run", "resting-spectrum", *files, "--set", f"empty_room={files[1]}", "--out", tmp_path]
    assert trialwise(*command) == 0
    assert tw.load_result(tmp_path / "result.nc").floor_frequency[0] == pytest.approx(1000, rel=0.2)
    assert trialwise(*command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert trialwise(*command, "--overwrite") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["single-trial", "x.fif"], "Did you mean 'single-trials'"),
        (["single-trials", "x.fif"], "does not exist"),
        (["single-trials", "x.fif", "--set", "chanel=C3"], "Did you mean 'channel'"),
        (["single-trials", "x.fif", "--set", "band"], "takes key=value"),
        (["trial-sorting", "x.fif", "--set", "band=fast"], "band must be a rising pair"),
        (["single-trials", SAMPLES / "simulated_rest_raw.fif"], "has no events"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(arguments, message, tmp_path, capsys):
    assert trialwise("run", *arguments, "--out", tmp_path) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_serve_names_a_port_that_is_taken(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert trialwise("serve", "--port", taken.getsockname()[1], "--no-browser") == 2
    assert "is in use" in capsys.readouterr().err


def test_the_readme_commands_remake_the_samples(tmp_path):
    lines = (SAMPLES / "README.md").read_text(encoding="utf-8").splitlines()
    for command in (line.split()[1:] for line in lines if line.startswith("trialwise sample")):
        assert trialwise(*[tmp_path if word == "data_samples" else word for word in command]) == 0
    shipped = {path.name for path in SAMPLES.iterdir()} - {"README.md"}
    assert {path.name for path in tmp_path.iterdir()} == shipped
    assert sum(path.stat().st_size for path in SAMPLES.iterdir()) < 5e6
    remade, kept = (tw.read(folder / "simulated_median_nerve.vhdr") for folder in (tmp_path, SAMPLES))
    assert remade.get_data() == pytest.approx(kept.get_data(), rel=1e-4, abs=1e-12)
