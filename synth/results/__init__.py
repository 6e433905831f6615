"""The data that the jobs return. Its subclasses in `synth.jobs` print, plot and save it."""
