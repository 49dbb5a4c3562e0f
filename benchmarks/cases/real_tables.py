"""Real tables that packages ship, in which a few directions are beyond doubt."""

from importlib import import_module

# The given columns, which none of the others can cause, and then the others. Model-labelled.
SHIPPED = {
    "causaldata.nhefs_complete": (
        "sex race age",
        "education smokeintensity smokeyrs exercise wt71 ht",
    ),
    "causaldata.nsw_mixtape": ("age black treat", "educ marr re74 re75 re78"),
    "causaldata.close_college": ("black", "lwage educ exper south married smsa"),
    "causaldata.thornton_hiv": ("age tinc distvct", "got hiv2004"),
    "statsmodels.datasets.anes96": ("age", "TVnews selfLR PID educ income vote"),
    "statsmodels.datasets.fair": (
        "age",
        "rate_marriage yrs_married children religious educ affairs",
    ),
    "sklearn.diabetes": ("age sex", "bmi bp s1 s3 s5 s6 target"),
}


def shipped(name):
    """Return a table, and its given columns."""
    given, others = (line.split() for line in SHIPPED[name])
    if name == "sklearn.diabetes":
        frame = import_module("sklearn.datasets").load_diabetes(as_frame=True, scaled=False).frame
    else:
        frame = import_module(name).load_pandas().data
    return frame[given + others].dropna(), given
