"""The one model that every method and inner solver sees: a scaled tape, choices of pieces, branches and a merit."""
