"""The contract suite: what every criterion must do, whatever it detects.

Each check takes a `Subject` and raises `ContractError`, whose text says what went wrong and what to change.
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
