"""The model that every method and inner solver sees: a scaled tape, selections of pieces, majorants and a merit."""
