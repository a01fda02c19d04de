"""Run by ``test_compilers.py``: a feed's own program, compiled for a TPU that is not here."""

import jax

from sleepjax.benchmark.compiling import _absent_devices
from sleepjax.benchmark.synthetic import example_state, noise_store
from sleepjax.benchmark.targets import TARGETS
from sleepjax.core import InputSpec
from sleepjax.methods import make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.platform import tuned_for
from sleepjax.training import Runtime
from sleepjax.training.devices import DataParallel
from sleepjax.training.feeding import Feed
from sleepjax.training.loop import compile_steps
from sleepjax.training.streams import open_streams

store = noise_store(InputSpec(sfreq=100, ch_names=("EEG",)), people=4, epochs=8192)
architecture = Architecture.named("adast", store.spec, "small")
plan = make_plan(make_method("erm", architecture), architecture)
phase, here = plan.phases[0], DataParallel(tuple(jax.devices()))
tpu = DataParallel(tuple(_absent_devices(TARGETS["v5e-1"])))
sources = open_streams(phase.streams, {"train": store}, (0,))
runtime = Runtime(store_on_device=True, steps_per_dispatch=50)


class Absent:
    """Compiles for the TPU what the feed would run here."""

    def __init__(self, layout):
        self.program = compile_steps(phase.step, layout, tpu)

    def lower(self, *arguments):
        def there(array):
            return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=tpu.sharding())

        return self.program.lower(*jax.tree.map(there, arguments))


with tuned_for("tpu"), Feed(phase.streams, [sources], [range(50)], here, runtime) as feed:
    memory = feed.compile(Absent, example_state(plan, abstract=True)).memory_analysis()
assert memory.argument_size_in_bytes > store.x.nbytes > 4 * memory.temp_size_in_bytes, memory
