"""The napari plugin of skspike: open a movie, click a cell, see its spikes.

napari finds its parts through ``napari.yaml``. It has no Python interface of its own.
"""

__all__: list[str] = []
