"""The search for witnesses. None of it is trusted: the checker tests whatever it finds."""
