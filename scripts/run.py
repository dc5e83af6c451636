"""Install labdriver into .venv and run the three-ion example on the simulated AWG.

With arguments, run that labdriver command instead: python scripts/run.py scheme decouple -n 5
"""

import sys

from environment import ROOT, call, prepared_python

if __name__ == "__main__":
    arguments = sys.argv[1:] or ["run", str(ROOT / "configs" / "ions-select.yaml")]
    sys.exit(call([str(prepared_python(".venv")), "-m", "labdriver", *arguments]))
