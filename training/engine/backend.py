"""Imports TensorFlow with Keras 2, which larq and the pruning library both need, and joins any other workers."""

import os
import shutil
import sys
from typing import Any

from ...common.errors import InputError
from ...common.native import captured_stderr
from ...common.outputs import check_scratch_space
from .cluster import VARIABLE, Cluster, check_installed, read_cluster

check_installed()
os.environ["TF_USE_LEGACY_KERAS"] = "1"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # Or it would take all of a GPU's memory at once.
cluster = read_cluster()
check_scratch_space()  # TensorFlow turns Python into graphs by way of files.

with captured_stderr():
    import tensorflow as tf
    import tf_keras as keras
    from tensorflow.keras.layers import (
        Layer,  # As larq imports it. Unlike `tf.keras`, it is fixed when TensorFlow loads.
    )

    if Layer is not keras.layers.Layer:
        raise InputError(
            "train",
            "TensorFlow was already loaded with Keras 3, and pruning and larq need Keras 2",
            "Start Python again, and set TF_USE_LEGACY_KERAS=1 in the environment before you import TensorFlow",
        )

    import larq
    import tensorflow_model_optimization as tfmot
    from tensorflow_model_optimization.python.core.quantization.keras.default_8bit import default_8bit_quantize_registry
    from tensorflow_model_optimization.python.core.sparsity.keras.pruning_wrapper import PruneLowMagnitude as Pruned

KernelConfig: Any = default_8bit_quantize_registry.Default8BitQuantizeConfig
tf.get_logger().setLevel("ERROR")


def _join(cluster: Cluster) -> Any:
    """TensorFlow allows this only before its first operation, hence on import. It waits for every worker."""
    address, count = cluster.addresses[cluster.rank], len(cluster.addresses)
    print(f"Worker {cluster.rank + 1} of {count}, at {address}: waiting for the others", file=sys.stderr)
    try:
        tf.config.set_visible_devices(tf.config.list_physical_devices("GPU")[:1], "GPU")  # So a worker is a replica.
        with captured_stderr():
            return tf.distribute.MultiWorkerMirroredStrategy()
    except RuntimeError:
        raise InputError(VARIABLE, "TensorFlow was already in use", "Import somnedge's training first") from None
    except (tf.errors.UnknownError, tf.errors.InvalidArgumentError):
        cure = "Stop the earlier worker that is using that port, or choose another"
        raise InputError(VARIABLE, f"this worker cannot listen at {address}", cure) from None


def gpu_notes() -> list[str]:
    """TensorFlow's own messages, which would say the same, are kept off the terminal."""
    with captured_stderr():
        gpus = tf.config.get_visible_devices("GPU")
    if gpus:
        return [f"Training on {tf.config.experimental.get_device_details(gpus[0]).get('device_name', 'a GPU')}"]
    if sys.platform == "linux" and shutil.which("nvidia-smi") and "CUDA_VISIBLE_DEVICES" not in os.environ:
        cure = f'pip install "tensorflow[and-cuda]=={tf.__version__}"'
        return [f"TensorFlow finds no GPU, so training uses the CPU. If this machine has one, run `{cure}`"]
    return []


strategy: Any = _join(cluster) if cluster else None

__all__ = ["KernelConfig", "Pruned", "cluster", "gpu_notes", "keras", "larq", "strategy", "tf", "tfmot"]
