"""The demo's engineer, who takes a second criterion through shadow and canary to the fleet."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from wayside import InputError
from wayside.protocol.release import Manifest, sign
from wayside_deploy.demo.site import CANARY_GROUP
from wayside_supervisor.rollouts.rollouts import Rollouts
from wayside_supervisor.rollouts.store import Stage

_WHO = "demo"
_CANDIDATE = Manifest(name="coherent-harmonic", version="1.0.0", signal="track_circuit", compare_with="shunt-loss")
_STAGES: tuple[tuple[float, Stage], ...] = ((0, "shadow"), (55, "canary"), (100, "fleet"))


class ScriptedRollout:
    def __init__(self, rollouts: Rollouts, key: Ed25519PrivateKey) -> None:
        self._rollouts = rollouts
        self._release = rollouts.upload(sign(_CANDIDATE, key), _WHO)
        self._pushes = 0

    def step(self, elapsed_s: float) -> str | None:
        """Take the next stage if it is due, and say so. Once a user has acted on the release, it is theirs."""
        if self._pushes == len(_STAGES) or elapsed_s < _STAGES[self._pushes][0]:
            return None
        history, release = self._rollouts.store.pushes_of(self._release), self._rollouts.store.get(self._release)
        if release is None or len(history) != self._pushes or (history and history[0].state != "live"):
            self._pushes = len(_STAGES)
            return None
        stage = _STAGES[self._pushes][1]
        self._pushes += 1
        try:
            self._rollouts.push(release, stage, _WHO, CANARY_GROUP if stage == "canary" else None, None, None)
        except InputError as error:
            return f"Rollout: {error}"
        events = self._rollouts.events_of([release]).get(release.id)
        found = " (losses in shadow: {both} found by both, {candidate_only} by it only, {incumbent_only} missed)"
        agreed = found.format(**events) if events else ""
        return f"Rollout: {release.name} {release.version} goes to {stage}{agreed}"
