"""The reader, on a program written by hand in the TPU compiler's style, and on a real one."""

import jax
import jax.numpy as jnp
import pytest

from sleepjax.benchmark.hlo import read_launches
from sleepjax.methods import make_method, make_plan
from sleepjax.networks.architecture import Architecture
from tests.support import TINY, VECTORS, distinct_steps

PROGRAM = """HloModule step

%fused (p: f32[8]) -> f32[8] {
  ROOT %inside = f32[8]{0} negate(%p)
}

%below (s: (s32[], f32[8])) -> pred[] {
  %bound = s32[]{:T(128)} constant(7)
  ROOT %less = pred[] compare(%i, %bound), direction=LT
}

%body (s: (s32[], f32[8])) -> (s32[], f32[8]) {
  %x = f32[8]{0} get-tuple-element(%s), index=1
  %sum = f32[8]{0} all-reduce-start(%x), channel_id=1, to_apply=%add
  %got = f32[8]{0} all-reduce-done(%sum)
  ROOT %f = f32[8]{0} fusion(%got), calls=%fused, metadata={op_name="jit(step)/transpose(jvp(\
network.context))/network.context.gru/while/mul"}, backend_config={"estimated_cycles":"30"}
}

%cheap (a: f32[8]) -> f32[8] {
  ROOT %c = f32[8]{0} fusion(%a), calls=%fused, backend_config={"estimated_cycles":"1"}
}

%dear (a: f32[8]) -> f32[8] {
  ROOT %d = f32[8]{0} fusion(%a), calls=%fused, backend_config={"estimated_cycles":"100"}
}

ENTRY %main (a: bf16[10,100]) -> f32[8] {
  %a = bf16[10,100]{1,0:T(8,128)(2,1)} parameter(0)
  %near = bf16[10,100]{1,0:S(1)} copy-start(%a)
  %pad = (f32[500]{0}, pred[9]{0:S(1)}) pad(%a, %near), metadata={op_name="jit(step)/optimizer/pad"}
  %loop = (s32[], f32[8]{0}) while(%start), condition=%below, body=%body
  ROOT %either = f32[8]{0} conditional(%p, %x, %x), branch_computations={%cheap, %dear}
}
"""


def test_loops_count_each_trip_and_an_operation_without_cycles_is_charged_its_bytes():
    launches = read_launches(PROGRAM)
    assert [(each.opcode, each.layer, each.is_backward, each.trips) for each in launches] == [
        ("pad", "optimizer", False, 1),
        ("all-reduce-start", "other", False, 7),
        ("fusion", "network.context.gru", True, 7),
        ("fusion", "other", False, 1),
    ]
    seconds = [each.seconds(clock_hz=10, bytes_per_s=1000) for each in launches]
    assert seconds == pytest.approx([(2000 + 2000) / 1000, 0, 7 * 3, 10])


def test_a_compiled_scan_is_counted_by_its_trips():
    def repeat(x):
        return jax.lax.scan(lambda x, _: (jnp.tanh(x @ x), None), x, length=13)[0]

    text = jax.jit(repeat).lower(jnp.ones((5, 5))).compile().as_text()
    assert max(launch.trips for launch in read_launches(text)) == 13


def test_a_steps_operations_carry_the_names_of_their_layers():
    architecture = Architecture.named("features", VECTORS, "small", TINY)
    ((step, *arguments),) = distinct_steps(
        make_plan(make_method("erm", architecture), architecture)
    )
    launches = read_launches(jax.jit(step).lower(*arguments).compile().as_text())
    names = {(launch.layer, launch.is_backward) for launch in launches}
    assert names >= {
        ("network.encoder.layers.0", False),
        ("network.context.gru", True),
        ("losses.cross_entropy", False),
        ("optimizer", False),
    }
