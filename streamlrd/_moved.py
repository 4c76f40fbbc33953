"""Where modules went. Stored pickles and installed commands still ask for their earlier names."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "streamlrd.edges.cli.main": "streamlrd.cli.main",
    "streamlrd.edges.features": "streamlrd.integrations.features",
}


class _Forwarder:
    """Imports an earlier name as a module that looks everything up in the present one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if any(f"{old}.".startswith(f"{name}.") for old in MOVED) and name != "streamlrd":
            return ModuleSpec(name, self, is_package=name not in MOVED)  # type: ignore[arg-type]
        return None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            present = vars(import_module(MOVED[module.__name__]))
            vars(module).update({k: v for k, v in present.items() if not k.startswith("__")})


# First, because an upgraded checkout may keep an earlier folder for its `__pycache__` alone.
sys.meta_path.insert(0, _Forwarder())
