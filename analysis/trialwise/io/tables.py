"""A result as TSV tables, one for each set of dimensions."""

from collections import defaultdict

import pandas as pd
import xarray as xr

# A spreadsheet's limit. Larger arrays, such as every sample of every trial, stay in the netCDF file.
MOST_ROWS = 1_048_575


def result_tables(result: xr.Dataset) -> dict[str, str]:
    """The text of each table by file name. Headers carry the unit: ``rms [T]``."""
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name, variable in result.data_vars.items():
        if variable.size <= MOST_ROWS:
            groups[tuple(map(str, variable.dims))].append(str(name))
    tables = {}
    for dims, names in groups.items():
        if dims:
            frame = result[names].to_dataframe(dim_order=dims).reset_index()
        else:
            frame = pd.DataFrame({name: [result[name].item()] for name in names})
        for column in frame.select_dtypes(exclude=["number", "bool"]):
            frame[column] = frame[column].map(_inert)
        frame.columns = [_header(result[column]) for column in frame.columns]
        text = frame.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
        tables[f"{'_'.join(dims) or 'summary'}.tsv"] = text
    return tables


def _header(variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    return str(variable.name) if unit == "1" else f"{variable.name} [{unit}]"


def _inert(text: str) -> str:
    """Keep a spreadsheet from running a channel or event name as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
