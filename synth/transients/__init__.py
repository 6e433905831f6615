"""The loop under steps, moves and other signals, by two methods that share no run."""
