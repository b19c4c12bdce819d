"""GRU and LSTM in integers: the host and the generated C against TFLite Micro, with state carried."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.compiled import SANITIZED, check
from support.random_graphs import inputs_for
from support.recurrent_networks import features, random_network, random_weights, stack
from support.referee import run_tflm

from somnedge.benchmarks.cost.complexity import complexity
from somnedge.common.errors import InputError
from somnedge.export.target import CPUS, Target
from somnedge.export.tflm import arena_bytes
from somnedge.models.int8 import graph as graphs
from somnedge.models.int8 import wide
from somnedge.models.int8.streaming import stream
from somnedge.models.int8.tflite_reader import read_graph
from somnedge.models.int8.tflite_writer import Model, Value, constant
from somnedge.training.compression import recurrent_int8

STACKS = ["lstm lstm", "gru lstm gru"]


def night(steps, count=9):
    """With flat, extreme and random rows in the middle."""
    return np.insert(features(steps, count), steps // 2, inputs_for(count, count=30), axis=0)


@pytest.mark.parametrize("cells", STACKS)
def test_the_host_gives_tflite_micros_bytes_in_the_arena_that_we_give(cells, monkeypatch):
    monkeypatch.setattr(graphs, "_BATCH_ELEMENTS", 3000)  # So that state has to pass from batch to batch.
    for seed, (form, gain, steps) in enumerate([("dense", 1.3, 2000), ("pruned", 1.3, 200), ("binary", 9, 200)]):
        graph, rows = random_network(cells, width=12 + 14 * seed, seed=seed, form=form, gain=gain), night(steps)
        got = graph.run(rows)
        assert_array_equal(got, run_tflm(graph.flatbuffer, rows, arena_bytes(graph)))
        assert len(np.unique(got)) > 20 or form == "binary"
        assert (graph.run(rows[100:120]) != got[100:120]).any()


@pytest.mark.parametrize(("name", "table"), [("LOGISTIC", wide.logistic_table), ("TANH", wide.tanh_table)])
def test_every_input_of_a_16_bit_activation(name, table):
    model = Model(Value((1, 1 << 16), 2.0**-12, dtype="int16"))
    model.add(name, (model.input,), Value((1, 1 << 16), 2.0**-15, dtype="int16"))
    assert_array_equal(table(), run_tflm(model.to_bytes(), wide.INT16_VALUES.astype(np.int16)[None])[0])


@pytest.mark.parametrize(
    ("cpu", "optimize", "form"),
    [*((cpu, "speed", "dense") for cpu in CPUS), ("cortex-m4", "speed", "pruned"), ("cortex-m0plus", "size", "binary")],
)
def test_generated_c_carries_state_on_every_cpu(cpu, optimize, form, tmp_path):
    graph = random_network("gru lstm", width=34 if form == "dense" else 13, seed=len(cpu), form=form)
    methods = check(graph, Target(cpu, optimize), tmp_path, inputs=night(150))
    assert {"dense": "LSTM, from bytes", "pruned": "LSTM, from lists", "binary": "LSTM, from bits"}[form] in methods


@pytest.mark.parametrize(
    ("steps", "depth", "cpu"), [(1, 8, "cortex-m4"), (3, 12, "cortex-m33"), (9, 1500, "cortex-m4")]
)
def test_an_lstm_over_a_sequence_shares_its_weights_among_steps(steps, depth, cpu, tmp_path):
    rng, width = np.random.default_rng(steps), 8
    writer = recurrent_int8.Writer(Value((steps, depth), 1 / 32, -5), [steps])
    signal = recurrent_int8.Signal(writer.model.input, rng.normal(size=(steps, depth)))
    kernels = (rng.uniform(-1, 1, (rows, 4 * width)) / rows**0.5 for rows in (depth, width))
    writer.lstm(signal, *kernels, rng.normal(size=4 * width))
    graph = read_graph(writer.model.to_bytes(), "")
    methods = check(graph, Target(cpu, ram=1 << 20), tmp_path, inputs=inputs_for(steps * depth, count=8))
    assert "LSTM, from words" in methods


@pytest.mark.usefixtures("host_gcc", "any_offer")
def test_generated_cells_are_clean_under_the_sanitizers(tmp_path):
    graph = random_network("lstm gru lstm lstm", width=5, form="pruned", gain=8)
    check(graph, Target("portable"), tmp_path, SANITIZED, night(1000))


def edited(cells, edit):
    """The file that the converter would write, after `edit` has changed its model."""
    layers = stack(cells)
    writer = recurrent_int8.Writer(Value((1, 9), 1 / 32), [50])
    own = {name.partition("/")[2]: value for name, value in random_weights(layers[1:2], 9).items()}
    signal = recurrent_int8.Signal(writer.model.input, features(50, 9) / 32)
    writer.lstm(signal, **own) if cells == "lstm" else writer.gru(signal, "cell", **own)
    edit(writer.model)
    return writer.model.to_bytes()


def lstm_with(cell_power=-12, **options):
    def edit(model):
        _, inputs, _, own, _ = model.operators[1]
        inputs[19].scale = 2.0**cell_power
        own.update(options)

    return edited("lstm", edit)


@pytest.mark.parametrize(("power", "clip"), [(-15, 0), (-13, 0.7), (-9, 10.0)])
def test_an_lstms_cell_may_have_any_power_of_two_and_a_clip(power, clip, tmp_path):
    graph = read_graph(lstm_with(power, CellClip=clip), "")
    assert_array_equal(graph.run(night(200)), run_tflm(graph.flatbuffer, night(200)))
    check(graph, Target("cortex-m4"), tmp_path, inputs=night(200))


def with_peephole(model):
    lstm, peephole = model.operators[1], constant(np.ones(12), 1.0, dtype="int8")
    model.operators[1] = lstm._replace(inputs=[*lstm.inputs[:10], peephole, *lstm.inputs[11:]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: lstm_with(FusedActivationFunction=1), "activation must be tanh"),
        (lambda: lstm_with(-11.5), "power of two"),
        (lambda: edited("lstm", with_peephole), "only the plain LSTM"),
        (lambda: edited("gru", lambda model: setattr(model.states[0][1], "scale", 2.0**-14)), "another scale"),
    ],
    ids=range(4),
)
def test_what_is_not_a_cell_that_we_can_run_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(content(), "m.tflite")


def test_a_model_with_state_does_not_stream():
    with pytest.raises(InputError, match="carries state"):
        stream(random_network("gru"), 3)


def test_an_lstm_is_counted_as_its_kernels_and_three_products_a_unit():
    count = complexity(random_network("lstm", form="binary"))
    # Additions: 12 sums of 9, 48 of 12 + 12, 36 in the gates, and 3 sums of 12.
    assert (count["multiplications"], count["additions"]) == (36, 12 * 8 + 48 * 23 + 36 + 3 * 11)
