"""The parts of the method that both samplers share. Free of PyMC and pgmpy."""
