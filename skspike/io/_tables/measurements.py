"""Make one trace of each ROI's columns, where a table holds several measurements of it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import filterfalse, permutations
from pathlib import Path

import numpy as np

from skspike._core.arrays import FloatArray
from skspike.io._common.guard import FileContentError, doubt, listed
from skspike.io._common.labels import one_spelling

Measured = dict[str, dict[str, int]]  # by measurement, the column of each ROI

_IMAGEJ = re.compile(
    r"(Mean|Area|StdDev|Mode|Min|Max|X|Y|XM|YM|Perim\.|BX|BY|Width|Height|Major|Minor|Angle|Circ\."
    r"|AR|Feret[XY]?|FeretAngle|MinFeret|(?:Raw)?IntDen|Median|Skew|Kurt|%Area|Round|Solidity"
    r"|Length|Slice|Frame|Ch|Group|MinThr|MaxThr)(?:(\d*)|\((.+)\))"
)
_ZEN = re.compile(r"(.+)_([^_]+)_([A-Z][^_]+)")  # the channel, the ROI and the measurement
_PROGRAMS_MEAN = re.compile(r"^Mean$|_IntensityMean")
_ROI = re.compile(
    r"(?<![^\W_])((roi|cell|region|neuron)[ _.#]*|[cnr#](?!3[48]0))\d+(?![^\W_]| ?/)", re.IGNORECASE
)
_RATIO = r"ratio(?:[ _(\[]*F?\d{3} ?[/_:-] ?F?\d{3})?|[FR]?\d{3}(?: ?nm)? ?/ ?F?\d{3}"
_CHANNEL = r"F?(?:340|360|380|405|485)|W\d Avg|Ch(?:annel)?[ .]?\d+|[CY]FP"
_LIGHT = re.compile(
    rf"(?<![^\W_])({_RATIO}|R$|(?:{_CHANNEL})(?!\d))(?: ?nm)?(?![a-z])", re.IGNORECASE
)
_IS_RATIO = re.compile(rf"(?<![a-z])({_RATIO})(?![a-z])", re.IGNORECASE)
# Of two wavelengths, the one that calcium brightens is divided by the other.
_PAIRS = (("340", "380"), ("405", "485"), ("YFP", "CFP"), ("W1 AVG", "W2 AVG"))
_MEAN = re.compile(r"mean(?!thrs)|avg|average|^intensity$", re.IGNORECASE)
_NOT_BRIGHTNESS = re.compile(
    r"area|st\.?d|m(in|ax)(im|int|\b|_)|sum|int(egrated|den)|edge|location|position|cent(er|re)"
    r"|radius|perim|displacement|distance|quartile|metadata|number|track|^[xyz]m?\b",
    re.IGNORECASE,
)
_BESIDE = r"(cell|roi|region|mean|avg|intensity|signal|a\.u|[\W\d_])*"
_BACKGROUND = re.compile(
    rf"{_BESIDE}(back ?gr(ound)?|bg|bc?kgr?n?d?|hintergrund){_BESIDE}", re.IGNORECASE
)
_FEWEST_FRAMES, _SURVEYED_FRAMES = 20, 100
_MOST_MEASUREMENTS = 20  # of one ROI, beside two wavelengths


def group_columns(names: dict[int, str]) -> Measured:
    """Sort columns by what they measure. Those whose names do not say come under ""."""
    for split in (_split_imagej, _split_zen, _split_any):
        measured: Measured = {}
        seen: Counter[tuple[str, str]] = Counter()
        pairs = [split(name) or ("", name) for name in names.values()]
        # Columns of no measurement are neurons, whose names stay as they are.
        measurements = one_spelling([measurement for measurement, _ in pairs])
        rois = iter(one_spelling([roi for measurement, roi in pairs if measurement]))
        for (column, name), measurement in zip(names.items(), measurements, strict=True):
            roi = next(rois) if measurement else name
            seen[measurement, roi] += 1  # as where "340", "380" and "Ratio" repeat
            if (count := seen[measurement, roi]) > 1 or not roi:
                roi = f"{roi} {count}".strip()
            measured.setdefault(measurement, {})[roi] = column
        if split is not _split_any and any(map(_PROGRAMS_MEAN.search, measured)):
            return measured
    # Neurons that are simply numbered reach 340 and 380 too, and are named like their neighbours.
    plain = set(measured.get("", {}).values())
    stems = {column: re.sub(r"\d+", "0", name) for column, name in names.items()}
    is_numbered = {stems[i] for i in plain} & {stems[i] for i in names.keys() - plain}
    return measured if not is_numbered and _are_measurements(measured) else {}


def _split_imagej(name: str) -> tuple[str, str] | None:
    match = _IMAGEJ.fullmatch(name)
    return (match[1], match[3] or f"Mean{match[2]}") if match else None


def _split_zen(name: str) -> tuple[str, str] | None:
    match = _ZEN.fullmatch(name)
    return (f"{match[1]}_{match[3]}", match[2]) if match else None


def _split_any(name: str) -> tuple[str, str] | None:
    """Part a name at a numbered ROI, or else at a wavelength."""
    if roi := _ROI.search(name):
        return (rest, roi[0]) if (rest := _without(name, roi).removesuffix("nm").strip()) else None
    light = _LIGHT.search(name)
    return (light[1], _without(name, light)) if light else None


def _without(name: str, part: re.Match[str]) -> str:
    rest = re.sub(r"[][()]", " ", f"{name[: part.start()]} {name[part.end() :]}")
    return " ".join(rest.strip(" _-:.").split())


def _are_measurements(measured: Measured) -> bool:
    """Whether names of no known program show measurements, and not just similar neurons."""
    names = [name for name in measured if name]
    cells = {frozenset(filterfalse(_BACKGROUND.fullmatch, measured[name])) for name in names}
    if len(names) < 2 or len(cells) > 1:
        return False
    has_ratio = 0 < len(_ratios(names)) < len(names)
    has_mean = any(map(_MEAN.search, names)) and any(map(_NOT_BRIGHTNESS.search, names))
    # "Ch1" and "Ch2" alone may be two neurons.
    has_channels = all(map(_LIGHT.fullmatch, names)) and len(*cells) > 1
    has_backgrounds = any(map(_BACKGROUND.fullmatch, names))
    has_pair = len(names) <= _MOST_MEASUREMENTS and bool(_pair(names))
    return has_ratio or has_mean or has_channels or has_backgrounds or has_pair


def choose(path: Path, offered: Sequence[str], wanted: str | None, *, anew: bool) -> list[str]:
    """Return the one measurement to read, or two to divide, even beside their ratio if `anew`."""
    if wanted is not None and wanted not in offered:
        raise FileContentError(f"{path} has no measurement {wanted!r}, only {listed(offered)}.")
    if wanted is not None and wanted not in _ratios(offered):
        return [wanted]
    bright = list(filterfalse(_NOT_BRIGHTNESS.search, filterfalse(_BACKGROUND.fullmatch, offered)))
    ratios = [wanted] if wanted else _ratios(bright)
    plain = [name for name in bright if name not in _ratios(bright)]
    means = [name for name in plain if _MEAN.search(name)] or plain
    pair = _pair(plain, *re.findall(r"(\d{3})\D+(\d{3})", "".join(ratios[:1])))
    if len(ratios) == 1 and not anew:
        return ratios
    if len(ratios) == 1 and not pair:
        raise FileContentError(
            f"{path}: a background cannot be subtracted from {ratios[0]!r}. Leave it out, or "
            f"choose among {listed(offered)} with measurement= (--measurement)."
        )
    if len(ratios) <= 1 and (pair or len(means) == 1):
        return pair or means
    raise FileContentError(
        f"{path} has the measurements {listed([*ratios, *means] or offered)} of each ROI. Choose "
        "one with measurement= (--measurement)."
    )


def _ratios(offered: Sequence[str]) -> list[str]:
    """Return the ratios. "R", or MetaFluor's "R1", is one only beside two wavelengths."""
    short = [name for name in offered if re.fullmatch(r"R\d?", name) and _pair(offered)]
    return [name for name in offered if _IS_RATIO.search(name)] or short


def _pair(offered: Sequence[str], *stated: tuple[str, str]) -> list[str]:
    for pair in (*stated, *_PAIRS):
        found = [[name for name in offered if part in name.upper()] for part in pair]
        if all(len(names) == 1 for names in found) and found[0] != found[1]:
            return [names[0] for names in found]
    return []


def divide(path: Path, chosen: Sequence[str], parts: Sequence[FloatArray]) -> FloatArray:
    """Return the one measurement, or the ratio of two, which is NaN where there is no light."""
    if len(parts) == 1:
        return parts[0]
    doubt(path, f"each ROI is read as the ratio of {chosen[0]!r} to {chosen[1]!r}.")
    return parts[0] / np.where(parts[1] > 0, parts[1], np.nan)


def find_background(
    path: Path, background: str, rois: Sequence[str], measurements: Sequence[str]
) -> str:
    """Return the ROI or the measurement that the user means, perhaps by its column's heading."""
    roi = (_split_imagej(background) or _split_zen(background) or ("", ""))[1]
    for name in (background, roi):
        if name in (*rois, *measurements):
            return name
    raise FileContentError(
        f"{path} has no background {background!r}, only {listed([*measurements, *rois])}."
    )


def find_cells(
    path: Path, rois: list[str], values: FloatArray, measurements: list[str], background: str | None
) -> list[int]:
    """Return the positions of the ROIs that are neither a background nor part of a ratio."""
    named = list(filter(_BACKGROUND.fullmatch, rois))
    named = named if len(named) < len(rois) else []  # or they are cells less it, as "cell1-bg"
    if background is None and (offered := [*named, *filter(_BACKGROUND.fullmatch, measurements)]):
        doubt(
            path,
            f"{listed(offered)} is not read as a neuron. To subtract it from the neurons, give "
            f"background={offered[0]!r} (--background {offered[0]!r}).",
            "left_out",
        )
    if divided := [rois[i] for i in _divided_columns(values)]:
        if background is not None:
            raise FileContentError(
                f"{path}: a background cannot be subtracted from ratios. Leave it out, or name "
                "the columns as in 'ROI1 340' and 'ROI1 380'."
            )
        message = f"other columns are ratios of {listed(divided)}, so only those ratios are read."
        doubt(path, message, "left_out")
    return [i for i, roi in enumerate(rois) if roi not in (*named, *divided)]


def _divided_columns(values: FloatArray) -> list[int]:
    """Return the columns whose ratio is a third one, whatever they are called.

    The three are neighbours, or each in its own third of the table.
    """
    values = values[:: max(len(values) // _SURVEYED_FRAMES, 1)]
    logs = np.log(np.where(values > 0, values, np.nan))
    levels = np.median(np.nan_to_num(logs), axis=0)
    spreads = np.median(np.nan_to_num(np.abs(logs - levels)), axis=0)
    found: set[int] = set()
    for step in {1, len(levels) // 3} - {0} if len(logs) >= _FEWEST_FRAMES else ():
        triples = np.arange(len(levels) - 2 * step) + step * np.arange(3)[:, None]
        for over, under, ratio in permutations(triples):
            misfits = np.abs(logs[:, over] - logs[:, under] - logs[:, ratio])
            # Even the steadier one's changes must be explained, or two synchronous cells and a
            # silent one would pass.
            limits = 0.2 * np.minimum(spreads[under], spreads[ratio])
            fits = np.median(np.nan_to_num(misfits, nan=np.inf), axis=0) < limits
            # The two could change places, but the ratio is the nearer to 1.
            fits &= np.abs(levels[ratio]) < np.abs(levels[under])
            found.update(over[fits].tolist(), under[fits].tolist())
    return sorted(found)
