"""Code that PyTensor has compiled for one model never stands in for another's."""

import subprocess
import sys

SCRIPT = """
import sys
import numpy as np, pymc as pm
from pymc_md.model.raveled import RaveledModel

for centre in map(float, sys.argv[1:]):
    with pm.Model() as model:
        pm.Normal("x", centre, 1)
    logp = RaveledModel(model).problem.logp(np.zeros(1))
    np.testing.assert_allclose(logp, -(centre**2 + np.log(2 * np.pi)) / 2)
"""


def test_models_of_one_form_that_were_compiled_in_separate_processes():
    for centres in (["3.25"], ["4.75", "3.25"]):
        subprocess.run([sys.executable, "-c", SCRIPT, *centres], check=True)
