"""How much memory a worker may count on."""

import resource
import subprocess
import sys


def test_the_limit_of_the_process_counts():
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)

    program = "from geoadjust_db.worker.memory import machine_bytes; print(machine_bytes())"
    said = subprocess.check_output([sys.executable, "-c", program], preexec_fn=limit)
    assert int(said) == 1_500_000_000
