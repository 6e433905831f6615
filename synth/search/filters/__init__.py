"""The search of `design`: the best filter F, or the best factor on the trigger."""
