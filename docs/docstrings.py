"""For the reference: parameters that share a description each get their own type and default."""

import re

import griffe

SHARED = re.compile(r"^(\w+(?:, \w+)+)\n((?: {4}.*\n?)+)", re.M)


class OneEntryEach(griffe.Extension):
    def on_instance(self, *, obj, **_):
        def apart(found):
            return "".join(f"{name}\n{found[2].rstrip()}\n" for name in found[1].split(", "))

        if obj.docstring:
            obj.docstring.value = SHARED.sub(apart, obj.docstring.value)
