from . import options
from .figures import print_figures
from .terminal import print_json, progress_bar, say_origin, warn


def evaluate(model: options.Bundle, data: options.Data, as_json: options.Json = False) -> None:
    """Measure a model against labelled nights, beside three plain rules."""
    from ..models.catalog import load_bundle
    from ..recordings.datasets import read_dataset
    from ..scoring import evaluation

    bundle, dataset = load_bundle(model), read_dataset(data)
    with progress_bar() as progress:
        result = evaluation.evaluate(bundle, dataset, progress)
    if as_json:
        print_json(result)
        return
    print_figures(result, f"{bundle.name} on {dataset.name} ({dataset.origin})")
    say_origin(result["trained_on"])
    warn(result["notes"], "note")
    warn(result["warnings"])
