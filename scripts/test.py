"""Install labdriver with every extra into .venv-test and run the tests. Arguments go to pytest."""

import os
import sys

from environment import ROOT, call, prepared_python

if __name__ == "__main__":
    python = prepared_python(".venv-test", "[test]")
    # The test processes already use every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    workers = ["-n", str(min(os.cpu_count() or 1, 4)), "--dist", "worksteal"]
    sys.exit(call([str(python), "-m", "pytest", *workers, *sys.argv[1:]], ROOT))
