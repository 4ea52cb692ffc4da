"""MLspike: the most likely spike train, and its posterior, on a finished recording."""
