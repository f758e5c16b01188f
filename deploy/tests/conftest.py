"""The scenarios in kubernetes/ need the cluster that its `run` starts."""

import os

collect_ignore = [] if "DBLSH_HOSTS" in os.environ else ["kubernetes"]
