"""The ``trialwise`` command. Commands import what they need themselves, so that ``--help`` is quick."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, CycloptsError, Parameter, validators

from trialwise.core.errors import InputError

app = App(
    name="trialwise",
    help="Single-trial M/EEG analysis.",
    version=lambda: version("trialwise"),
    default_parameter=Parameter(negative=()),
)


@app.command
def serve(
    file: Path | None = None,
    /,
    *,
    port: Annotated[int, Parameter(validator=validators.Number(gte=1, lte=65535))] = 5006,
    root: Path | None = None,
    hint: list[str] | None = None,
    no_browser: bool = False,
) -> None:
    """Start the dashboard on 127.0.0.1.

    Parameters
    ----------
    file
        A recording to open. Without one, the dashboard shows a simulation.
    port
        The port to listen on.
    root
        The folder that "Open a recording" browses. Default: the file's folder, or the current one.
    hint
        A hint for reading the file as key=value, such as sfreq=2048. Can be repeated.
    no_browser
        Do not open a browser.
    """
    from trialwise_app import report, server

    server.serve(
        file,
        root or (file.parent if file else Path()),
        port,
        show=not no_browser,
        hints=report.parse_hints(hint or []),
    )


@app.command
def run(
    name: str,
    files: list[Path],
    /,
    *,
    out: Path,
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    hint: list[str] | None = None,
    overwrite: bool = False,
) -> None:
    """Run one analysis, and write result.nc, TSV tables, report.html and reproduce.py.

    Parameters
    ----------
    name
        The analysis's class name in kebab case, such as single-trials.
    files
        The recording, or several where the analysis takes a list.
    out
        The folder to write to.
    settings
        A parameter as key=value in SI units, such as window=-0.2,0.8 or band=off. Can be repeated.
    hint
        A hint for reading the files as key=value, such as condition=2. Can be repeated.
    overwrite
        Replace files of an earlier run.
    """
    from trialwise_app import report

    analysis = report.run(name, files, settings or [], hint or [], out, overwrite=overwrite)
    print(*analysis.result.notes.splitlines(), f"Wrote {out}", sep="\n")


@app.command
def sample(
    name: str,
    /,
    *,
    out: Path,
    duration: float | None = None,
    seed: Annotated[int, Parameter(validator=validators.Number(gte=0))] = 0,
    file_format: Annotated[Literal["fif", "brainvision"], Parameter(name="--format")] = "fif",
    overwrite: bool = False,
) -> None:
    """Write a simulated recording, and the truth that was planted in it.

    Parameters
    ----------
    name
        Such as median-nerve, rest, empty-room or tms-session. An unknown name lists them all.
    out
        The folder to write to.
    duration
        In seconds. Default: as long as in the paper.
    seed
        Seed of the simulation.
    file_format
        BrainVision holds the signal as an EEG channel.
    overwrite
        Replace existing files.
    """
    from trialwise.simulate.samples import write_sample

    length = {} if duration is None else {"duration": duration}
    for path in write_sample(name, out, file_format=file_format, overwrite=overwrite, seed=seed, **length):
        print(f"Wrote {path}")


def main(arguments: list[str] | None = None) -> int:
    try:
        app(arguments, exit_on_error=False, result_action="return_value")
    except CycloptsError:
        return 2  # Cyclopts has printed it.
    except InputError as error:
        print(f"trialwise: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
