"""The contract suite: what every criterion must do, whatever it detects.

Each check takes a `Subject` and raises `ContractError`, whose text says what went wrong and what to change.

In a test, call `CHECKS[name](Subject.on_example(cls))`. What must hold:

- `results`: There is at least one. Fields are finite, can be stored and keep their types.
- `inside_block`: Each result's sample lies in its Block, at a gap's first sample, or at the end on the last sample.
- `block_size`: A second run, blocks of ragged sizes and one whole block all give the same results. Numbers may differ
  by 0.1%, plus 0.01% of the field's largest value.
- `any_start`: The same from the middle of the recording; and the same kinds and states after 128 days of samples.
- `state`: The saved state is JSON of at most 4 MB, saving changes nothing, and loading gives it back.
- `gaps`: In a gap no state is `clear`, and if it has states or alarms then one is `unknown` (or `degraded` is
  active). Series and states come back afterwards.
- `nan`: The same within 3 s of NaN. Single samples of NaN and infinity reach no field.
- `silence`: The same for exact zeros, where `occupied` or an alarm is accepted too.
- `clipping`: Clipping raises no alarm that the same signal unclipped does not, unless the alarm mentions clipping.
- `memory`: Memory stops growing (under 10 bytes a second) within 2 hours of signal or 2²⁸ values.

The memory check sees what Python and NumPy allocate, and not what another C library does.
"""

from collections.abc import Callable

from wayside_lab.contract import damage, memory, results, streaming
from wayside_lab.contract.subject import ContractError, Subject

CHECKS: dict[str, Callable[[Subject], None]] = {
    "results": results.gives_sound_results,
    "inside_block": results.results_lie_in_their_block,
    "block_size": streaming.ignores_block_size,
    "any_start": streaming.starts_at_any_index,
    "state": streaming.state_round_trips,
    "gaps": damage.survives_a_gap,
    "nan": damage.survives_nan,
    "silence": damage.survives_silence,
    "clipping": damage.survives_clipping,
    "memory": memory.memory_is_bounded,
}

__all__ = ["CHECKS", "ContractError", "Subject"]
