"""The standalone worker. `python worker.py` is `tripgate worker`, and takes the same options."""

import sys

from tripgate.cli import app

if __name__ == "__main__":
    app(["worker", *sys.argv[1:]], prog_name="tripgate")
