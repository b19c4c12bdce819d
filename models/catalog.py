"""What MODEL means on the command line: a shipped name, a bundle folder, a `.tflite` file or `sleepnet`."""

from collections.abc import Sequence
from pathlib import Path

from ..common.errors import InputError
from ..common.files import read_bytes
from .bundle import Bundle, read_bundle
from .frontends.registry import frontend_class
from .int8.graph import Graph
from .int8.streaming import Stream, stream
from .int8.tflite_reader import LARGEST_FILE, check_runs, read_graph
from .manifest import read_manifest
from .names import MANIFEST, PPG_NETWORKS, SHIPPED, SLEEPNET, STUDY_NETWORKS, shipped_names

Model = Bundle | Graph | Stream


def load_bundle(model: str, weights: Path | None = None) -> Bundle:
    """Load any model that can score a night. `weights` is the folder of SleepNet's published files."""
    if weights is not None:
        if model != SLEEPNET:
            cure = f"Name {SLEEPNET} as the model, or leave it out"
            raise InputError("--weights", f"these are for {SLEEPNET} alone", cure)
        from .host.published_sleepnet import read_published  # It brings in SciPy, which is slow to import.

        return read_published(weights)
    if _is_bare_name(model):
        published = "Give --weights DIR, which `somnedge data get sleepnet-weights` fills"
        cure = published if model == SLEEPNET else f"Give the bundle folder that `somnedge train {model}` writes"
        raise InputError(model, "somnedge ships no weights for it", cure)
    return _as_bundle(model, _read(model))


def load_chip_bundle(model: str) -> Bundle:
    """Load a bundle, and refuse one that is for the host alone."""
    return _as_bundle(model, load_model(model))


def load_model(
    model: str, stream_samples: int | None = None, state_pairs: Sequence[str] | None = None, *, in_tflm: bool = False
) -> Model:
    """Load a bundle or a `.tflite` file that goes on a chip. `in_tflm` also takes what only TFLite Micro runs."""
    if _is_bare_name(model):
        from .frontends.study import study_refusal

        raise frontend_class(model)().refusal(model) if model in PPG_NETWORKS else study_refusal(model)
    loaded = _read(model, state_pairs or ())
    if isinstance(loaded, Graph):
        check_runs(loaded, model, in_tflm=in_tflm and stream_samples is None)
    if isinstance(loaded, Bundle) and loaded.manifest.host_only:
        raise loaded.frontend.refusal(model)
    if state_pairs and isinstance(loaded, Bundle):
        raise InputError("--state", f"{model} is a bundle, whose states are already paired", "Leave it out")
    if stream_samples is None:
        return loaded
    if isinstance(loaded, Bundle):
        raise InputError(
            "--stream", f"{model} is a bundle, and streaming is set when a bundle is trained", "Leave it out"
        )
    return stream(loaded, stream_samples)


def is_published(model: str) -> bool:
    """Tell whether this names a published PPG network, or a bundle of one."""
    return (read_manifest(Path(model)).network if (Path(model) / MANIFEST).is_file() else model) in PPG_NETWORKS


def _is_bare_name(model: str) -> bool:
    """Tell whether this names a network for the host, and no bundle."""
    return model in (*PPG_NETWORKS, *STUDY_NETWORKS) and not (Path(model) / MANIFEST).exists()


def _read(model: str, state_pairs: Sequence[str] = ()) -> Bundle | Graph:
    """Read a model. A shipped name wins over a folder of that name, which `./NAME` reaches."""
    path = SHIPPED / model if model in shipped_names() else Path(model)
    if path.is_dir():
        return read_bundle(path)
    if not path.exists():
        cure = f"Give a bundle folder, a .tflite file or one of {', '.join(shipped_names())}"
        raise InputError(model, "there is no such model", cure)
    return read_graph(read_bytes(path, "an int8 .tflite model", LARGEST_FILE), path, state_pairs, must_run=False)


def _as_bundle(model: str, loaded: Model) -> Bundle:
    if not isinstance(loaded, Bundle):
        cause = "a bare .tflite does not say how to prepare its input"
        raise InputError(model, cause, f"Give a bundle folder or one of {', '.join(shipped_names())}")
    return loaded


def network_of(model: Model) -> Graph | Stream:
    """Give what `NAME_invoke` runs. Either has `run`, which gives a row of output for each call."""
    return model.on_chip() if isinstance(model, Bundle) else model


def graph_of(model: Model) -> Graph:
    """Give the graph of one call."""
    network = network_of(model)
    return network.step if isinstance(network, Stream) else network
