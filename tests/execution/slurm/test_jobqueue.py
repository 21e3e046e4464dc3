import sys

import pytest

from support import run

IMPORT = """
import importlib, signal, threading
thread = threading.Thread(target=importlib.import_module, args=[{0!r}])
thread.start() if {1} else thread.run()
{1} and thread.join()
print(signal.getsignal(signal.SIGINT) is before)
"""


def handler_survives(module, in_thread=False):
    code = "import signal; before = signal.getsignal(signal.SIGINT)" + IMPORT.format(
        module, in_thread
    )
    done = run(sys.executable, "-c", code)
    return done.stdout == "True\n" and not done.stderr


def test_dask_jobqueue_still_takes_over_ctrl_c():
    """When this fails, the guard around its import can go."""
    assert not handler_survives("dask_jobqueue")


@pytest.mark.long
def test_our_import_of_it_leaves_ctrl_c_alone_in_any_thread():
    assert handler_survives("openend.execution.slurm.jobqueue")
    assert handler_survives("openend.execution.slurm.jobqueue", in_thread=True)
