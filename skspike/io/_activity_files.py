"""Save the tables of activity."""

from typing import Any

from skspike import activity
from skspike.io._common.atomic import PathLike, atomic_write, check_ending
from skspike.io._tables.csv import write_csv
from skspike.result import SpikeResult

TABLES = {
    "transients": activity.transients,
    "bursts": activity.network_bursts,
    "responses": activity.responses,
    "responsiveness": activity.responsiveness,
}
NEED_EVENTS = ("responses", "responsiveness")


def write_activity(
    path: PathLike,
    name: str,
    result: SpikeResult,
    events: Any = None,
    *,
    overwrite: bool = False,
    **windows: tuple[float, float],
) -> None:
    """Save a table of `skspike.activity` as .csv, without the rejected neurons.

    Its `name` is "transients" or "bursts" or, with `events`, "responses" or "responsiveness".
    """
    check_ending(path, (".csv",))
    if name not in TABLES:
        raise ValueError(f"There is no table {name!r}, only {', '.join(TABLES)}.")
    arguments = {"events": events, **windows} if name in NEED_EVENTS else {}
    table = TABLES[name](result, **arguments)  # type: ignore[operator]
    if "neuron" in table:
        accepted = dict(zip(result.names, result.accepted, strict=True))
        table = table[table["neuron"].map(accepted).astype(bool)]
    table = table.fillna(dict.fromkeys(table.select_dtypes(exclude="number"), ""))
    decimals = {column: 6 for column in table if column not in ("p_value", "q_value")}
    with atomic_write(path, overwrite=overwrite) as temporary:
        write_csv(temporary, list(table), table.round(decimals).itertuples(index=False))
