"""Pickles from release 0.1.0 name `streamlrd.edges.features`. This keeps them opening."""

import sys

from streamlrd.integrations import features

sys.modules[f"{__name__}.features"] = features
