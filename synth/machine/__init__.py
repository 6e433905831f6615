"""The controller as a machine runs it: sampled, in finite precision, behind a sensor and a hold."""
