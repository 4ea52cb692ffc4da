"""The napari plugin of skspike."""
