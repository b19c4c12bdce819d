"""Generated C against TFLite Micro's runtime, on every CPU."""

import re
import subprocess

import numpy as np
import pytest
from support.compiled import SANITIZED, check, check_together
from support.random_graphs import SAME, STEPS, RandomGraph, inputs_for, random_graph, random_image_layer, random_layer

from somnedge.benchmarks.cost.device import measure_model
from somnedge.benchmarks.cost.speed import NETWORKS
from somnedge.export.compiler import memory
from somnedge.export.compiler import program as compiler
from somnedge.export.compiler.kernels.runs import safe_groups
from somnedge.export.files import export
from somnedge.export.target import CPUS, Target
from somnedge.firmware.image.toolchain import WARNINGS, Compiler
from somnedge.models.catalog import graph_of, load_model
from somnedge.models.int8.tflite_reader import read_graph

SOMNNETS = ("somnnet", "somnnet-binary", "somnnet-pruned")
SMALL_NETWORKS = sorted(map(str, NETWORKS.glob("*.tflite")))


@pytest.mark.parametrize("cpu", CPUS)
def test_random_graphs(cpu, tmp_path):
    first = len(STEPS) * list(CPUS).index(cpu)
    seeds = range(first, first + len(STEPS))
    targets = [Target(cpu, "size" if seed % 4 == 0 else "speed") for seed in seeds]
    check_together([random_graph(seed) for seed in seeds], targets, tmp_path)


@pytest.mark.parametrize(
    ("cpu", "optimize", "count", "methods"),
    [
        ("cortex-m4", "speed", 84, {"packed SMLAL", "channel pairs", "sparse sweep", "shared sums"}),
        ("cortex-m33", "speed", 21, {"packed SMLAL", "channel pairs", "sparse sweep", "shared sums"}),
        ("cortex-m0plus", "speed", 49, {"channel pairs", "sparse sweep", "shared sums"}),
        ("rv32imc", "speed", 21, {"sliding", "sparse sweep", "shared sums"}),
        ("cortex-m4", "size", 35, {f"channel pairs, from {form}" for form in ("bits", "masked bytes", "bytes")}),
        ("cortex-m0plus", "size", 49, {f"channel pairs, from {form}" for form in ("bits", "masked bytes", "bytes")}),
    ],
)
@pytest.mark.usefixtures("any_offer")
def test_every_kernel_on_random_layers(cpu, optimize, count, methods, tmp_path):
    layers = [random_layer(100 * count + seed) for seed in range(count)]
    assert methods <= set(check_together(layers, [Target(cpu, optimize)] * count, tmp_path))


@pytest.mark.parametrize(("cpu", "count"), [("cortex-m4", 42), ("cortex-m0plus", 21), ("rv32imc", 21)])
def test_every_kernel_on_random_image_layers(cpu, count, any_offer, tmp_path):
    check_together([random_image_layer(100 * count + seed) for seed in range(count)], [Target(cpu)] * count, tmp_path)
    assert {"sparse sweep", "shared sums"} <= set(any_offer)


def test_portable_c_is_clean_under_the_sanitizers(host_gcc, any_offer, tmp_path):
    for seed in range(len(STEPS)):
        for graph in (random_graph(500 + seed), random_layer(500 + seed)):
            check(graph, Target("portable", "size" if seed % 3 == 0 else "speed"), tmp_path, SANITIZED)
    assert {"sliding", "sparse sweep", "shared sums", "plain", "plain, from bits"} <= set(any_offer)


@pytest.mark.parametrize("cpu", ["cortex-m4", "cortex-m0plus"])
@pytest.mark.parametrize("zero_point", [-128, 127])
@pytest.mark.parametrize("kind", ["dense", "skewed binary", "all +127", "all -127"])
def test_no_field_overflows_on_the_input_that_is_worst_for_a_filter(cpu, zero_point, kind, any_offer, tmp_path):
    model = RandomGraph(7, (1, 1, 15, 64), zero_point)
    model.conv(model.input, filters=2, taps=15, stride=1, dilation=1, kind=kind, padding=SAME, activation=0)
    (_, (_, weights, bias), (output,), *_) = model.operators[0]
    # Scaled so that the largest possible sum is still in range, where a lost carry would show.
    weights.scale = np.float32([120 / (np.abs(weights.data[0]).sum() * 255.0) * output.scale / model.input.scale])
    bias.data, bias.scale, output.zero_point = bias.data * 0, weights.scale * model.input.scale, 0
    worst = np.where(weights.data.reshape(2, -1) > 0, 127, -128)
    inputs = np.concatenate([worst, ~worst, inputs_for(15 * 64)]).astype(np.int8)
    check_together([read_graph(model.to_bytes(), kind)] * 5, [Target(cpu)] * 5, tmp_path, [inputs] * 5)
    assert len(any_offer) >= 3


@pytest.mark.parametrize(
    ("cpu", "optimize", "method"),
    [
        ("cortex-m4", "speed", "vector"),
        ("cortex-m4", "speed", "vector, from RAM"),
        ("cortex-m4", "size", "vector"),
        ("cortex-m0plus", "speed", "vector"),
    ],
)
def test_the_vector_kernel_on_any_depth_and_at_its_largest_sums(cpu, optimize, method, monkeypatch, tmp_path):
    def choose(offers, *_, **__):
        return [[code for code in own if code.method == method][-1] for own in offers]

    monkeypatch.setattr(compiler, "choose", choose)
    # 259 weights of 127 are the most that its assembly takes.
    cases = [(1, 1, "dense"), (7, 3, "dense"), (70, 5, "dense"), (133, 8, "sparse"), (259, 2, "all -127")]
    graphs = []
    for seed, (depth, filters, kind) in enumerate([*cases, (260, 2, "all -127")]):
        model = RandomGraph(seed, (1, 1, 3, depth))
        model.conv(model.input, filters=filters, taps=1, stride=1, dilation=1, kind=kind, activation=0)
        graphs.append(read_graph(model.to_bytes(), kind))
    assert check_together(graphs, [Target(cpu, optimize)] * len(graphs), tmp_path) == [method] * len(graphs)


@pytest.mark.parametrize("method", ["packed SMLAL", "packed SMLAL, staged"])
def test_the_packed_kernel_on_short_filters_and_any_number_of_rows(method, monkeypatch, tmp_path):
    rng = np.random.default_rng(0)

    def choose(offers, *_, **__):
        return [rng.choice([code for code in own if code.method == method]) for own in offers]

    monkeypatch.setattr(compiler, "choose", choose)
    cases = [(3, 1, 9), (3, 5, 30), (3, 6, 31), (3, 16, 600), (3, 100, 20), (1, 8, 17), (2, 12, 40), (4, 72, 13)]
    graphs = []
    for seed, (taps, depth, length) in enumerate(cases * 2):
        model, kind = RandomGraph(seed, (1, 1, length, depth), -128), "dense" if seed < len(cases) else "all -127"
        model.conv(model.input, filters=3, taps=taps, stride=1, dilation=1, kind=kind, padding=SAME, activation=0)
        graphs.append(read_graph(model.to_bytes(), kind))

    assert check_together(graphs, [Target("cortex-m4")] * len(graphs), tmp_path) == [method] * len(graphs)


def test_short_of_flash_some_layers_of_one_shape_are_written_for_size(tmp_path):
    model = RandomGraph(0, (1, 1, 1, 32))
    for _ in range(32):
        model.conv(model.output, filters=32, taps=1, stride=1, dilation=1, kind="dense", activation=0)
    check(read_graph(model.to_bytes(), "deep"), Target("cortex-m4"), tmp_path)
    assert (tmp_path / "model.c").read_text().count(".global") == 2


def test_groups_are_as_long_as_a_field_allows():
    # 32 weights of 127 times 255 make 1,036,320, and a 33rd would pass 2^20.
    assert safe_groups(np.full((70, 1), 127), -128, 21) == [32, 32, 6]
    assert safe_groups(np.tile([[127], [-127]], (35, 1)), -128, 21) == [64, 6]
    assert safe_groups(np.full((1, 33), 127), -128, 21) is None


def test_weights_of_minus_128_fall_back_on_the_m0plus(tmp_path):
    model = RandomGraph(0, (1, 1, 16, 8), 0)
    model.conv(model.input, filters=4, taps=3, stride=1, dilation=1, kind="dense", activation=0)
    model.operators[0][1][1].data[0] = -128
    assert check(read_graph(model.to_bytes(), ""), Target("cortex-m0plus"), tmp_path) != ["channel pairs"]


@pytest.mark.parametrize("cpu", CPUS)
def test_converted_models(cpu, tmp_path):
    models = [*SOMNNETS, *SMALL_NETWORKS] if cpu in ("cortex-m4", "cortex-m0plus") else ["somnnet", *SMALL_NETWORKS[:2]]
    check_together([graph_of(load_model(model)) for model in models], [Target(cpu)] * len(models), tmp_path)


@pytest.mark.parametrize("cpu", ["cortex-m4", "cortex-m0plus"])
@pytest.mark.parametrize("toolchain", ["gcc -O0", "gcc -O2", "clang -O0"])
def test_both_compilers_with_and_without_optimizing(toolchain, cpu, request, tmp_path):
    if toolchain.startswith("gcc"):
        request.getfixturevalue("arm_gcc")
    for name, optimize in [*((name, "speed") for name in SOMNNETS), ("somnnet-binary", "size")]:
        graph = graph_of(load_model(name))
        check(graph, Target(cpu, optimize), tmp_path, Compiler(*toolchain.split()), inputs_for(88, count=6))


@pytest.mark.parametrize(
    ("model", "method"),
    [("somnnet", "packed SMLAL"), ("somnnet-pruned", "sparse sweep"), ("somnnet-binary", "shared sums")],
)
def test_somnnet_fuses_to_six_steps_and_its_weights_choose_the_kernel(model, method):
    result = measure_model(graph_of(load_model(model)), Target("cortex-m4"))
    steps = {row["operators"]: row for row in result["layers"]}
    assert len(result["layers"]) == 6
    assert steps["CONV_2D + MAX_POOL_2D + MUL + ADD"]["method"].startswith(method)
    assert 0 < result["hot_loop_bytes"] < 1024


def test_a_causal_convolution_loses_its_pad():
    steps = export(graph_of(load_model(str(NETWORKS / "dilated.tflite"))), "c", Target("cortex-m4")).steps
    assert [step.operators for step in steps][:3] == ["PAD + CONV_2D", "PAD + CONV_2D", "ADD"]


def test_buffers_that_are_alive_together_never_share_bytes():
    rng = np.random.default_rng(0)
    for _ in range(100):
        spans = {
            memory.Buffer(str(n), int(rng.integers(1, 99))): tuple(sorted(rng.integers(0, 9, 2))) for n in range(8)
        }
        offsets, size = memory.plan(spans)
        owners = np.zeros((9, size), int)
        for buffer, (first, last) in spans.items():
            assert offsets[buffer] % 4 == 0
            assert offsets[buffer] + buffer.size <= size
            owners[first : last + 1, offsets[buffer] : offsets[buffer] + buffer.size] += 1
        assert owners.max() == 1


def test_a_chain_needs_room_for_only_two_of_its_buffers():
    assert memory.plan({memory.Buffer(str(n), 100): (n, n + 1) for n in range(6)})[1] == 200


def test_two_models_link_into_one_program_that_needs_no_heap_or_floats(arm_gcc, tmp_path):
    for name, model in (("first", "somnnet-pruned"), ("second", "somnnet-binary")):
        export(load_model(model), "c", Target("cortex-m4"), name).write(tmp_path)
    (tmp_path / "main.c").write_text(
        '#include "first.h"\n#include "second.h"\n#include "first_detector.h"\n#include "second_detector.h"\n'
        "int main(void) { return first_detector_reset() + second_detector_reset(); }\n"
    )
    sources = [path.name for path in tmp_path.glob("*.c")]
    command = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-O2", *WARNINGS, *sources, "-nostdlib", "-r", "-o", "both.o"]
    subprocess.run(command, cwd=tmp_path, check=True)
    needed = subprocess.check_output(["arm-none-eabi-nm", "-u", "both.o"], cwd=tmp_path, text=True)
    assert set(re.findall(r"U (\w+)", needed)) <= {"memcpy", "memmove", "memset"}
