"""A model's C files, by either back end, and the names that they may have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import accumulate
from math import ceil
from pathlib import Path

import numpy as np

from ..common.errors import InputError, check_choice
from ..common.outputs import write_outputs
from ..models.bundle import Bundle
from ..models.catalog import Model, graph_of, network_of
from ..models.int8.graph import Graph
from ..models.int8.runtime import Foreign
from ..models.int8.streaming import Stream
from . import tflm
from .compiler.program import Step, compile_graph
from .rendering import render
from .target import Target

BACKENDS = ("tflm", "c")
_KEYWORDS = (
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|inline|int|long|"
    "register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile|while"
)
_LONGEST_NAME = 48
_TESTED_BYTES, _MOST_TESTED_CALLS, _NOISE_MULTIPLIER = 512, 32, 1_664_525
_HEADERS = (
    # Standard C's, which C++ has too.
    "assert|complex|ctype|errno|fenv|float|inttypes|iso646|limits|locale|math|setjmp|signal|stdalign|stdarg|stdatomic|"
    "stdbit|stdbool|stdckdint|stdcountof|stddef|stdint|stdio|stdlib|stdnoreturn|string|tgmath|threads|time|uchar|"
    "wchar|wctype|"
    # Those that the standard ones include, in glibc, newlib, picolibc, and Apple's and Microsoft's libraries.
    r"__\w*|_(ansi|ctype|mingw\w*|newlib_version|std\w+|string|strings|time|types)|"
    r"alloca|availability|corecrt\w*|endian|features|libintl|malloc|new|newlib|picolibc|pthread|reent|sal|sched|"
    r"strings|syscall|syslimits|unistd|vadefs|vcruntime\w*|xlocale|"
    # Those of the packages' frameworks.
    r"arduino|arm_(acle|math|mve|neon)|autoconf|pins_arduino|tensorflowlite|zephyr"
)
# Some file systems ignore case, and macros do.
_TAKEN = {
    _HEADERS: "{name}.h would hide a header of the compiler, its library or a framework",
    r"layer\d+_\w*|needs_32_bits": "the generated code has names of that form for itself",
    r"aux|con|nul|prn|(com|lpt)\d": "Windows allows no file named {name}.h",
}


@dataclass(frozen=True)
class Export:
    name: str
    files: dict[str, str]
    arena_bytes: int
    steps: list[Step] = field(default_factory=list)
    values: Mapping[str, object] = field(default_factory=dict)  # What its templates know of the model.
    flash_bytes: int = 0  # Estimated, with any head.
    slices: tuple[float, ...] = (0,)  # The estimated cycles of each.
    optimize: str = ""
    head_arena_bytes: int = 0

    @property
    def ram_bytes(self) -> int:
        return self.arena_bytes + self.head_arena_bytes

    @property
    def owner(self) -> str:
        """Names that differ only in case share their macros, and on some systems their files."""
        return f"the export named {self.name.lower()}"

    def write(self, folder: Path) -> list[Path]:
        """Replaces an earlier export of the same name, by either back end, and leaves the others."""
        return write_outputs(folder, self.owner, self.files)


def export(model: Model, backend: str, target: Target, name: str = "model") -> Export:
    check_choice("--backend", backend, BACKENDS)
    check_name(name)
    if not isinstance(model, Bundle):
        return _network(model, backend, target, name)
    frontend, head = model.chip_frontend, export_head(model, backend, target, f"{name}_gru")
    if head:
        ram = target.ram and max(1, target.ram - head.arena_bytes)
        target = replace(target, ram=ram, flash=target.flash and target.flash - head.flash_bytes)
    exported = _network(model, backend, target, name)
    pushed = f"const int32_t sample[{name.upper()}_SIGNALS]" if frontend.signals[1:] else "int32_t sample"
    values = {**exported.values, "head": model.head, "pushed": pushed, "slices": exported.slices}
    files = exported.files | (head.files if head else {})
    files[f"{name}_detector.h"] = render(f"{frontend.detector}.h", "detector.h", **values)
    files[f"{name}_detector.c"] = render(f"{getattr(frontend, 'kind', '')}.c", f"{frontend.detector}.c", **values)
    if head:
        flash_bytes = exported.flash_bytes + head.flash_bytes
        optimize = head.optimize if head.optimize == "size" else exported.optimize
        exported = replace(exported, flash_bytes=flash_bytes, optimize=optimize, head_arena_bytes=head.arena_bytes)
    return replace(exported, files=files, values=values)


def export_head(bundle: Bundle, backend: str, target: Target, name: str = "model") -> Export | None:
    """Export a bundle's head alone, if it has one. Its share of the flash goes by its weights."""
    if not bundle.head:
        return None
    share = len(bundle.head.flatbuffer) / (len(bundle.head.flatbuffer) + len(bundle.graph.flatbuffer))
    own = replace(target, ram=None, flash=target.flash and ceil(target.flash * share))
    return _network(bundle.head, backend, own, name)


def _network(model: Model, backend: str, target: Target, name: str) -> Export:
    graph, network = graph_of(model), network_of(model)
    stream = network if isinstance(network, Stream) else None
    manifest, frontend = (model.manifest, model.chip_frontend) if isinstance(model, Bundle) else (None, None)
    values = {"name": name, "NAME": name.upper(), "graph": graph, "manifest": manifest, "frontend": frontend}
    window = stream.window if stream else graph
    if backend == "c":
        code = compile_graph(graph, name, target, window)
        files = {f"{name}.c": code.source}
        made = Export(name, files, code.arena_bytes, code.steps, values, code.flash, code.slices, code.optimize)
        room = {"state_bytes": max(4, code.arena_bytes), "tflm_arena_bytes": 0}
    else:
        tflm.check_loads(window)
        files = tflm.tflm_files(window, name, streams=bool(stream))
        made = Export(name, files, tflm.arena_bytes(window), [], values, len(window.flatbuffer))
        state_bytes = tflm.state_bytes(window, streams=bool(stream))
        room = {"state_bytes": state_bytes, "tflm_arena_bytes": made.arena_bytes}
    test = _self_test(network, graph)
    made.files[f"{name}.h"] = render("model.h", stream=stream, self_test=test, slices=made.slices, **room, **values)
    return made


def _self_test(network: Graph | Stream, graph: Graph) -> dict[str, int] | None:
    """Work out what the header's self-test must find. A model that only TFLite Micro runs has none."""
    if any(isinstance(node, Foreign) for node in graph.nodes) or {t.bits for t in graph.inputs + graph.outputs} != {8}:
        return None
    calls = int(np.clip(_TESTED_BYTES // graph.input.size, 1, _MOST_TESTED_CALLS))
    noise = accumulate(
        range(calls * graph.input.size), lambda value, _: (value * _NOISE_MULTIPLIER + 1) % 2**32, initial=1
    )
    outputs = network.run((np.array(list(noise)[1:]) >> 24) - 128).view(np.uint8).ravel().tolist()
    hashed = reduce(lambda value, byte: (value * 31 + byte) % 2**32, outputs, 0)
    return {"calls": calls, "multiplier": _NOISE_MULTIPLIER, "hash": hashed}


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or re.fullmatch(_KEYWORDS, name) or len(name) > _LONGEST_NAME:
        cure = f"Use up to {_LONGEST_NAME} letters, digits and underscores, not starting with a digit, and no keyword"
        raise InputError("--name", f"{name!r} is not a C identifier", cure)
    for pattern, cause in _TAKEN.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            raise InputError("--name", cause.format(name=name), f"Choose another, such as my_{name.lstrip('_')}")
