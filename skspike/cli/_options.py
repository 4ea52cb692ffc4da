"""The options that commands share. Most are made from the settings of a recipe."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from skspike._core.checks import flag_of
from skspike.activity._events import Windows, check_window
from skspike.io._common.formats import describe_formats
from skspike.workflow._estimating import other_arguments
from skspike.workflow._recipe import Recipe
from skspike.workflow._settings import Declaration, Section, declarations

FILE = click.Path(path_type=Path)
READABLE = f"Movies: {describe_formats('movie')}.\n\nTraces: {describe_formats('traces')}."
SETTINGS = declarations(Recipe)


class OptionGroup:
    """Options that go under one heading of the help."""

    def __init__(self, title: str, *options: click.Option) -> None:
        self.title = title
        self.options = options

    def given(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of the options that the user gave, so that the library's defaults hold."""
        return _given(values, [str(option.name) for option in self.options])


class GroupedCommand(click.Command):
    """A command whose help lists its many options in groups."""

    def __init__(self, *args: Any, groups: Iterable[OptionGroup] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.groups = [group for group in groups if group.options]
        self.params += [option for group in self.groups for option in group.options]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the command's own options, and then each group's."""
        grouped = [option for group in self.groups for option in group.options]
        options = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        own = OptionGroup("Options", *(option for option in options if option not in grouped))
        for group in (own, *self.groups):
            rows = (option.get_help_record(ctx) for option in group.options)
            with formatter.section(group.title):
                formatter.write_dl([row for row in rows if row])


def option(
    spelling: str, text: str, kind: Any = str, metavar: str | None = None, **more: Any
) -> click.Option:
    """Declare an option that is None unless it is given."""
    if kind is bool:
        return click.Option(spelling.split(), help=text, is_flag=True, default=None)
    return click.Option(spelling.split(), help=text, type=kind, metavar=metavar, **more)


def file(flag: str, text: str, **more: Any) -> Any:
    """Decorate a command with an option that names a file."""
    return click.option(*flag.split(), help=text, type=FILE, **{"metavar": "FILE", **more})


def _span(spelling: str, text: str) -> click.Option:
    return option(spelling, text, float, "START STOP", nargs=2)


def settings_group(section: Section, *more: click.Option) -> OptionGroup:
    """Return a flag for each setting of a section, after `more` options."""
    names = (name for name, setting in SETTINGS.items() if setting.section is section)
    return OptionGroup(section.value, *more, *flags(*names))


def flags(*names: str) -> list[click.Option]:
    """Return the flags of these settings."""
    return [_flag(name, SETTINGS[name]) for name in names]


def _flag(name: str, setting: Declaration) -> click.Option:
    flag = setting.flag or flag_of(name)
    kind = click.Choice(setting.kind) if isinstance(setting.kind, tuple) else setting.kind
    text = f"{setting.help} Repeatable." if setting.multiple else setting.help
    return option(f"{flag} {name}", text, kind, setting.metavar, multiple=setting.multiple)


ROIS = option(
    "--rois", "ImageJ ROIs, a label image or suite2p's. [default: detect cells]", FILE, "FILE"
)
SAVE_ROIS = option(
    "--save-rois", "Save the ROIs, as .zip for ImageJ or as a .tif of labels.", FILE, "FILE"
)
SET = option("--set", "Any other argument of the estimator.", str, "NAME=VALUE", multiple=True)
RUNNING = OptionGroup(
    "Running",
    option("--n-jobs", "Cores to work on. [default: all cores]", int, "N"),
    option("--scheduler", "Run on the Dask cluster at this address.", str, "ADDRESS"),
)
EVENTS_FILE = option("--events", "A table of stimuli or behaviour, for responses.", FILE, "FILE")
RESPONSE_WINDOWS = (
    _span("--response-window", "Seconds from each event to its response. [default: 0 1]"),
    _span("--response-baseline", "Seconds from each event to its baseline. [default: -1 0]"),
)
EVENTS = OptionGroup(
    "Events",
    EVENTS_FILE,
    *RESPONSE_WINDOWS,
    _span("--window", "Seconds from each event that the report draws. [default: -2 5]"),
)
ACTIVITY = OptionGroup(
    "Tables of activity, as .csv",
    option("--transients", "A row for each calcium transient.", FILE, "FILE"),
    option("--bursts", "A row for each burst of the whole field.", FILE, "FILE"),
    option("--responses", "Each neuron's rate at each of the --events.", FILE, "FILE"),
    option("--responsiveness", "Which neurons respond to each kind of --events.", FILE, "FILE"),
)

bin_width = click.option(
    "--bin-width", metavar="SECONDS", type=float, help="The rates' bins. [default: 1]"
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
recipe = file(
    "--recipe",
    "Start from the settings in a .toml recipe or a saved result. Options overrule them.",
)


def analysis_groups(*movie_options: click.Option) -> list[OptionGroup]:
    """Return the options of every step, with a command's own options for movies among them."""
    groups = []
    for section in Section:
        group = settings_group(section, *(movie_options if section is Section.MOVIES else ()))
        if section is Section.MODEL:
            group.options += (SET,)
        groups.append(group)
    return [*groups, RUNNING]


def build_recipe(values: Mapping[str, Any]) -> Recipe:
    """Return the recipe of --recipe, changed by the other options that were given."""
    saved = Recipe() if values.get("recipe") is None else Recipe.load(values["recipe"])
    changes = _given(values, SETTINGS)
    method = changes.get("method", saved.method)
    arguments = dict(saved.estimator_arguments)
    for name, value in _assignments(values.get("set", ()), method, changes).items():
        (changes if name in SETTINGS else arguments)[name] = value
    return replace(saved, **changes, estimator_arguments=arguments)


def build_windows(values: Mapping[str, Any], *, has_events: bool) -> Windows:
    """Return the checked spans around events."""
    spans = _given(values, Windows._fields)
    for name, span in spans.items():
        if not has_events:
            raise ValueError(f"{flag_of(name)} is for events. Give those with --events.")
        check_window(span, flag_of(name))
    return Windows(**spans)


def n_jobs(values: Mapping[str, Any], default: int = -1) -> int:
    """Return the checked number of cores."""
    if values["n_jobs"] == 0:
        raise ValueError("--n-jobs cannot be 0. Give a number of cores, or leave it out for all.")
    return values["n_jobs"] or default


def _given(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if values.get(name) not in (None, ())}


def _assignments(texts: Sequence[str], method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse each NAME=VALUE of --set. The value is JSON, or else plain text."""
    model = {name for name, setting in SETTINGS.items() if setting.section is Section.MODEL}
    settable = sorted({*model, *other_arguments(method)} - {"method", "random_state", *given})
    assigned = {}
    for text in texts:
        name, equals, value = text.partition("=")
        name = name.replace("-", "_")
        if not equals or name not in settable:
            names = ", ".join(settable).replace("_", "-")
            raise ValueError(f"--set takes NAME=VALUE, not {text!r}. The names are {names}.")
        try:
            assigned[name] = json.loads(value)
        except ValueError:
            assigned[name] = value
    return assigned
