"""The kinds of step that take turns in the search over discrete choices."""
