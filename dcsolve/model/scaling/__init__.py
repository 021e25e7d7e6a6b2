"""The variables in which the methods see a problem: of about the size 1, centred, and with columns that are apart."""
