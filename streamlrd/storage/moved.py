"""Where modules went. Pickles from before version 5 still ask for their earlier names."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# What they held is now in the package itself, but for the two below.
_GONE = """
    analysis.windowed core.stream edges.features estimators.hindsight estimators.local
    estimators.path estimators.rolling_dfa estimators.stream estimators.tracking estimators.windowed
    fluctuation.rolling_dfa inference.diagnostics.breaks inference.result
    inference.spectral.spurious integrations.differences integrations.features monitoring.drift
    ratio.estimator regression.windowed spectral.qu tracking.hindsight uses.forecaster
    uses.results uses.running wavelet.estimator
"""
_EARLIER = {f"streamlrd.{old}": "streamlrd" for old in _GONE.split()}
_EARLIER["streamlrd.uses.posterior"] = "streamlrd.analysis.block_means"
_EARLIER["streamlrd.regression.estimates"] = "streamlrd.storage.to_5"
_FOLDERS = {"streamlrd.edges", "streamlrd.estimators", "streamlrd.inference", "streamlrd.uses"}


class _Forwarder:
    """Imports an earlier name as a module that looks everything up in the present one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_gone = ".".join(name.split(".")[:2]) in _FOLDERS
        is_folder = is_gone and any(old.startswith(f"{name}.") for old in _EARLIER)
        if is_folder or name in _EARLIER:
            return ModuleSpec(name, self, is_package=is_folder)  # type: ignore[arg-type]
        return None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _EARLIER:
            present = import_module(_EARLIER[module.__name__])
            vars(module)["__getattr__"] = partial(getattr, present)


# First, because an upgraded checkout may keep an earlier folder for its `__pycache__` alone.
sys.meta_path.insert(0, _Forwarder())
