"""The data that the jobs return. The public classes in `synth.jobs` add printing, plots and files."""
