"""One run from start to result: the first point, recovery, the search, and the report."""
