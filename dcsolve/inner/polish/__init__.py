"""Polishing: Newton's method on the KKT equations of the active pieces, rows and bounds."""
