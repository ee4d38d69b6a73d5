"""Makes the fixtures again, with the release's own code: `python -m tests.released [NAME...]`."""

import subprocess
import sys

from tests.released.source import environment, released_tree

command = [sys.executable, "-m", "tests.released.recipes", *sys.argv[1:]]
sys.exit(subprocess.run(command, env=environment(released_tree())).returncode)
