"""The command and the Python lines that repeat an export.

Users' text enters the code only through `_literal`, and a comment only through `_command_comment`.
"""

import unicodedata
from collections.abc import Sequence
from pathlib import Path

from napari_skspike._document.document import Document
from napari_skspike._document.export import EVENTS, FIGURE, RECIPE, ROIS, WRITERS, Export
from skspike import io

_ENDS_A_COMMENT = ("Cc", "Cs", "Zl", "Zp")  # controls, undecodable bytes, and line separators
_IMPORTS = "from skspike import Recipe, analyse, io"
_OTHER_IMPORTS = {
    "figure": f"from matplotlib.figure import Figure\n{_IMPORTS}, plotting",
    "traces": "from skspike import Recipe, io\nfrom skspike.workflow import Analysis",
}


def script_for(export: Export) -> str:
    """Return a script that gets an export again, with any command for it in a comment."""
    document, recording, content = export.document, export.document.recording, export.kind.content
    output = export.path.with_stem(f"{export.path.stem}_again")
    if recording.inputs:
        source = _literal(recording.inputs)
        remark = _command_comment(_command(export, output))
    else:
        source = f"viewer.layers[{_literal(recording.name)}].data"
        remark = "# The movie has no file, so run this in napari's console."
    arguments = [source, f"Recipe.load({_literal(export.beside(RECIPE))})"]
    if not recording.holds_traces:
        arguments.append(f"rois={_literal(export.beside(ROIS))}")
    # The remark stays below the second line, down to which Python obeys a comment with "coding:".
    return f"""\
{_OTHER_IMPORTS.get(content, _IMPORTS)}

{remark}
{(_extraction if content == "traces" else _analysis)(document, arguments)}
{_saving(export, _literal(output))}
"""


def _saving(export: Export, output: str) -> str:
    if export.kind.content == "traces":
        return f"io.write_traces({output}, traces)"
    if export.kind.content == "figure":
        return f"""\
figure = Figure(**{FIGURE})
plotting.plot_raster(result.select(result.accepted), ax=figure.subplots())
figure.savefig({output})"""
    options = [f"{name}={value!r}" for name, value in export.kind.options.items()]
    if EVENTS in export.companions:
        options.append(f"events=io.read_events({_literal(export.beside(EVENTS))})")
    return _call(f"io.{WRITERS[export.kind.content].__name__}", [output, "result=result", *options])


def _analysis(document: Document, arguments: Sequence[str]) -> str:
    accepted = [f"accepted={_literal(names)}"] if (names := _accepted(document)) else []
    marks = [*accepted, f"rejected={_literal(_rejected(document))}"]
    return _call("result = analyse", [*arguments, *marks])


def _extraction(document: Document, arguments: Sequence[str]) -> str:
    lines = _call("traces = Analysis", arguments) + '.run("extract")'
    if _file_has_marks(document):
        lines += f"\nrejected = {_literal(_rejected(document))}"
        lines += "\ntraces.accepted[:] = [name not in rejected for name in traces.names]"
    return lines


def _call(function: str, arguments: Sequence[str]) -> str:
    return "".join([f"{function}(\n", *(f"    {argument},\n" for argument in arguments), ")"])


def _literal(text: str | Path | Sequence[str | Path]) -> str:
    """Spell a name or a path, or a list of them, as Python."""
    return repr(str(text) if isinstance(text, str | Path) else [str(item) for item in text])


def _command_comment(words: Sequence[object]) -> str:
    if not words:
        return "# There is no command for this export."
    command = io.join_command([str(word) for word in words])
    if any(unicodedata.category(character) in _ENDS_A_COMMENT for character in command):
        return "# There is no command for this, since a name has a character that cannot be typed."
    return f"# On the command line:\n# {command}"


def _command(export: Export, output: Path) -> list[object]:
    document, recording, kind = export.document, export.document.recording, export.kind
    words: list[object] = [*recording.inputs, "--recipe", export.beside(RECIPE)]
    if not recording.holds_traces:
        words += ["--rois", export.beside(ROIS)]
    if kind.content == "figure" or (kind.content == "traces" and recording.holds_traces):
        return []
    if kind.content == "traces":
        return ["skspike", "extract", *words, "-o", output]
    words += [f"--accept={name}" for name in _accepted(document)]
    words += [f"--reject={name}" for name in _rejected(document)]
    if EVENTS in export.companions:
        words += ["--events", export.beside(EVENTS)]
    if kind.content == "rates":
        words += ["--bin-width", kind.bin_width]
    if kind.content != "spikes":  # the command always saves the spikes too
        words += [f"--{kind.content}", output]
        output = output.with_suffix(".npz")
    return ["skspike", "infer", *words, "-o", output]


def _rejected(document: Document) -> list[str]:
    """List the rejected cells, less those out of view, which a file of ROIs cannot hold."""
    rois = None if document.recording.holds_traces else document.cells.rois
    names = document.cells.names if rois is None else rois.select(rois.areas > 0).names
    return [name for name in names if name in document.state.rejected]


def _accepted(document: Document) -> list[str]:
    """List every kept cell if the file has marks of its own, since those can be rewritten."""
    kept = [name for name in document.cells if name not in document.state.rejected]
    return kept if _file_has_marks(document) else []


def _file_has_marks(document: Document) -> bool:
    traces = document.recording.read(document.recipe).traces
    return traces is not None and traces.accepted is not None
