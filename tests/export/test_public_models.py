"""Models that others made, and what a product needs of an export: room, instances, slices and a self-test."""

import json
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.random_graphs import inputs_for
from support.referee import run_tflm_end_to_end

from somnedge.benchmarks.cost.device import measure_model
from somnedge.benchmarks.cost.speed import NETWORKS, peer_figures, peer_of
from somnedge.common.errors import InputError
from somnedge.export.files import export
from somnedge.export.overview import describe_model
from somnedge.export.target import Target
from somnedge.firmware.emulator.machine import run_harness
from somnedge.firmware.image.toolchain import WARNINGS, Compiler, build
from somnedge.models.catalog import graph_of, load_model

CONVERTED = (
    "dilated-open-batch", "flatten-open-batch", "float-edges", "global-max", "hard-swish", "layer-norm",
    "squeeze-excite-open-batch", "transposed-convolution", "two-outputs", "unrolled-gru", "upsampling-keras3",
)  # fmt: skip
PUBLIC = ("ambiq/har", "ambiq/sleepkit-stage2", "mlperf-tiny/kws", "mlperf-tiny/ad01", "mlperf-tiny/vww")


@pytest.fixture
def model_file(shared_files):
    return lambda name: shared_files("data/tflite") / f"{name}.tflite"


@pytest.mark.parametrize("name", [*(f"keras/{name}" for name in CONVERTED), *PUBLIC])
def test_both_back_ends_take_it_and_generated_c_gives_tflite_micros_bytes(name, model_file, tmp_path):
    graph = graph_of(load_model(str(model_file(name))))
    inputs = inputs_for(graph.input.size, count=6)[3:]
    image = build(export(graph, "c", Target("cortex-m4")), "cortex-m4", tmp_path, Compiler())
    wanted = run_tflm_end_to_end(graph.flatbuffer, inputs)
    assert_array_equal(run_harness(image, "cortex-m4", "invoke", inputs, wanted.shape[1]).view(np.int8), wanted)
    assert "model_tflm.cc" in export(graph, "tflm", Target()).files


@pytest.mark.parametrize("name", ["dilated-open-batch", "flatten-open-batch", "squeeze-excite-open-batch"])
def test_a_rewritten_model_answers_as_the_original_does_on_a_desktop(name, model_file):
    import tensorflow as tf

    path = model_file(f"keras/{name}")
    graph, kernels = graph_of(load_model(str(path))), tf.lite.experimental.OpResolverType.BUILTIN_REF
    desktop = tf.lite.Interpreter(str(path), experimental_op_resolver_type=kernels)
    desktop.allocate_tensors()
    (source,), (result,) = desktop.get_input_details(), desktop.get_output_details()
    for row in inputs_for(graph.input.size):
        desktop.set_tensor(source["index"], row.reshape(source["shape"]))
        desktop.invoke()
        assert np.abs(desktop.get_tensor(result["index"]).ravel().astype(int) - graph.run(row)[0]).max() <= 2


def test_int16_goes_to_tflite_micro_alone_and_the_refusal_says_so(model_file):
    backends = describe_model(model_file("keras/int16-activations"), Target("cortex-m4"))["backends"]
    assert backends["tflm"]["problem"] is None
    assert "int16" in backends["c"]["problem"] and "--backend tflm" in backends["c"]["problem"]
    json.dumps(backends)


def test_the_peers_figures_belong_to_one_model():
    for name, row in peer_figures()["cortex-m0plus"].items():
        graph = graph_of(load_model(name if name.startswith("somnnet") else str(NETWORKS / f"{name}.tflite")))
        assert peer_of(graph, "cortex-m0plus")["cycles"] == row["cycles"]
    assert peer_of(graph_of(load_model("somnstream")), "cortex-m4") is None


def test_the_compiler_keeps_to_the_room_that_it_is_given():
    graph = graph_of(load_model("somnnet"))
    free = measure_model(graph, Target("cortex-m4"))
    tight = measure_model(graph, Target("cortex-m4", ram=7000, flash=45_000))
    assert tight["ram_bytes"] <= 7000 < free["ram_bytes"] and tight["flash_bytes"] <= 45_000 < free["flash_bytes"]
    assert any("more bytes of" in layer["note"] for layer in tight["layers"])
    assert measure_model(graph, Target("cortex-m4", "size"))["ram_bytes"] <= free["ram_bytes"]
    with pytest.raises(InputError, match="1,000"):
        export(graph, "c", Target("cortex-m4", ram=1000))


@pytest.mark.parametrize(
    ("model", "flash"),
    [("somnnet", 33_000), ("somnnet", 42_000), (NETWORKS / "residual.tflite", 25_000), (NETWORKS / "odd.tflite", 9000)],
)
def test_the_linked_code_fits_the_flash_down_to_what_a_build_for_size_takes(model, flash):
    assert measure_model(graph_of(load_model(str(model))), Target("cortex-m4", flash=flash))["flash_bytes"] <= flash


INSTANCES = """
#include <string.h>
#include "model.h"

static model_state whole, sliced, other;

int main(void)
{
    int8_t input[MODEL_INPUT_BYTES], first[MODEL_OUTPUT_BYTES], second[MODEL_OUTPUT_BYTES];
    memset(&sliced, 0x5a, sizeof sliced);
    if (model_self_test(&other, input, first)) return 2;
    model_reset_r(&whole), model_reset_r(&sliced);
    for (int call = 0; call < 200; call++) {
        int8_t noise[MODEL_INPUT_BYTES] = {(int8_t)call}, ignored[MODEL_OUTPUT_BYTES];
        for (int i = 0; i < MODEL_INPUT_BYTES; i++) input[i] = (int8_t)((call * 7 + i * 3) % 90 - 45);
        model_invoke_r(&whole, input, first);
        for (int slice = 0; slice < MODEL_SLICES; slice++) {
            model_invoke_slice_r(&sliced, input, second, slice);
            if (call % 50 == 0) model_invoke_r(&other, noise, ignored);
        }
        if (memcmp(first, second, sizeof first)) return 1;
    }
    return 0;
}
"""


@pytest.mark.parametrize("name", ["somnstream", "somnnet-pruned"])
def test_instances_and_slices_leave_each_other_alone_and_the_self_test_sees_damage(name, host_gcc, tmp_path):
    def status():
        subprocess.run(["gcc", "-O1", *WARNINGS, "main.c", "model.c", "-o", "main"], cwd=tmp_path, check=True)
        return subprocess.run([tmp_path / "main"], check=False).returncode

    export(load_model(name), "c", Target()).write(tmp_path)
    (tmp_path / "main.c").write_text(INSTANCES)
    assert status() == 0
    header = tmp_path / "model.h"
    header.write_text(header.read_text().replace("(uint8_t)output[i]", "(uint8_t)(output[i] ^ (call == 0))"))
    assert status() == 2
