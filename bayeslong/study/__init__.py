"""From a study file, through a run, to a folder of outputs."""
