"""One file for each heuristic. Each opens with its name, what it does, and when it runs."""
