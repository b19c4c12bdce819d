"""Adds the wearable's own sensor driver and signal chain to an export, for any board with a MAX30102."""

import re
from dataclasses import replace

from ...common.errors import InputError
from ...export.files import Export
from ...export.rendering import render
from ...models.frontends.spo2_window import Spo2Frontend
from ...recordings.formats.device_log import STATES
from .settings_header import SensorSettings, sensor_defines
from .wearable import APP, SENSOR

_HEADERS = (
    APP / "reading.h",
    SENSOR / "sensor_facts.h",
    *(APP / f"{stem}.h" for stem in ("sensor", "beats", "oximeter", "measure")),
)
_SOURCES = (SENSOR / "max30102.c", APP / "beats.c", APP / "oximeter.c", APP / "measure.c")
_OWN_INCLUDE = re.compile(r'#include "\w+\.h"\n+')
_DECLARED = re.compile(r"^(?!static)\w[\w ]*[ *](\w+)\(.*\);$", re.MULTILINE)


def with_oximeter(exported: Export, sensor: SensorSettings) -> Export:
    name, frontend = exported.name, exported.values["frontend"]
    if not isinstance(frontend, Spo2Frontend) or frontend.signals != ("spo2",):
        raise InputError("--oximeter", "this needs a bundle that reads SpO2", "Give one, such as somnstream")
    headers = "\n".join(_OWN_INCLUDE.sub("", path.read_text("utf-8")) for path in _HEADERS)
    values = {**exported.values, "oximeter": True, "states": STATES}
    parts = {"headers": sensor_defines(sensor) + "\n" + headers, "functions": _DECLARED.findall(headers)}
    files = {
        f"{name}_oximeter{ending}": render(f"oximeter{ending}", **values, **parts)
        for ending in (".h", ".c", "_parts.h")
    }
    for path in _SOURCES:
        source = _OWN_INCLUDE.sub("", path.read_text("utf-8"))
        files[f"{name}_oximeter_{path.name}"] = f'#include "{name}_oximeter_parts.h"\n\n{source}'
    return replace(exported, files=exported.files | files, values=values)
