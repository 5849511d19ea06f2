"""Work for other processes, which must be able to import it."""

import os

from autocalib.fleet.jobs import Outcome


def die_on_bad(job):
    if job.name == "bad":
        os._exit(9)
    return Outcome(verdict="pass", reasons=(str(os.getpid()),))
