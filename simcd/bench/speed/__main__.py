"""``python -m simcd.bench.speed STEP ARGUMENTS`` runs one of the `steps` in its own process."""

import json
import sys
import warnings

from simcd.bench.speed import steps

warnings.simplefilter("ignore")
print(json.dumps(getattr(steps, sys.argv[1])(*json.loads(sys.argv[2]))))
