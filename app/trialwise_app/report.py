"""``trialwise run``: one analysis, written to a folder."""

import ast
from pathlib import Path
from typing import Any

from trialwise.base.analysis import Analysis
from trialwise.base.inputs import Input, as_list
from trialwise.catalogue import analysis_type
from trialwise.core.errors import InputError, unknown
from trialwise.io.files import refuse_existing, write_text
from trialwise.io.results import save_result
from trialwise.io.source import Source
from trialwise.io.tables import result_tables
from trialwise_app.export import render_html

_SCRIPT = '''"""Makes result.nc again, as reproduced.nc beside this file."""

from pathlib import Path

import trialwise as tw

analysis = tw.{name}(
{arguments})
tw.save_result(analysis.result, Path(__file__).with_name("reproduced.nc"), overwrite=True)
'''


def run(
    name: str, files: list[Path], settings: list[str], hints: list[str], out: Path, *, overwrite: bool
) -> Analysis:
    """Nothing is written unless all of it could be computed."""
    kind = analysis_type(name)
    declared = kind._chain_settings()
    values = {}
    for key, typed in _pairs("--set", settings).items():
        if key not in declared:
            raise unknown(f"{name} parameter", key, declared)
        values[key] = declared[key].parse(typed)
    sources = [Source(file, hints=parse_hints(hints)) for file in files]
    if not overwrite:
        refuse_existing([out / "result.nc"])
    analysis = kind(sources if len(sources) > 1 else sources[0], **values)
    texts = result_tables(analysis.result)
    texts |= {"report.html": render_html(analysis), "reproduce.py": _script(kind, sources, values)}
    if not overwrite:
        refuse_existing(out / file for file in texts)
    save_result(analysis.result, out / "result.nc", overwrite=overwrite)
    for file, content in texts.items():
        write_text(content, out / file, overwrite=overwrite)
    return analysis


def parse_hints(hints: list[str]) -> dict[str, Any]:
    return {key: _literal(typed) for key, typed in _pairs("--hint", hints).items()}


def _pairs(flag: str, assignments: list[str]) -> dict[str, str]:
    pairs = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{flag} takes key=value; got {assignment!r}.")
        pairs[key.strip().replace("-", "_")] = value
    return pairs


def _literal(typed: str) -> Any:
    try:
        return ast.literal_eval(typed)
    except (ValueError, SyntaxError, TypeError):
        return typed


def _script(kind: type[Analysis], sources: list[Source], values: dict[str, Any]) -> str:
    """Every value goes in through `repr`, so a name from a file can only ever be a string."""

    def recordings(items: list[Source]) -> str:
        code = [f"tw.read({str(s.path)!r}, **{s.hints!r})" if s.hints else repr(str(s.path)) for s in items]
        return code[0] if len(code) == 1 else f"[{', '.join(code)}]"

    arguments = [recordings(sources)]
    for key, value in values.items():
        setting = kind._chain_settings()[key]
        given = [setting.source_of(one) for one in as_list(value)] if isinstance(setting, Input) else []
        # A control may be a condition's name, and a raw file may stand behind a preprocessing.
        is_file = bool(given) and all(one.path or one.producer for one in given)
        arguments.append(f"{key}={recordings([*map(Source, as_list(value))]) if is_file else repr(value)}")
    return _SCRIPT.format(name=kind.__name__, arguments="".join(f"    {line},\n" for line in arguments))
