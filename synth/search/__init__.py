"""Which candidates to try, and the rounds in which the verifier corrects the search."""
