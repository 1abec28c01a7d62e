# %% Read a scope's CSV, and see how it was understood.
import wayside_lab as lab
from wayside import Criterion, Result
from wayside_criteria.track_circuit.parts import Meter

recording = lab.read("scope.csv", channel="CH1")
print(recording.rate_hz, recording.shape, recording.units, recording.start)


# %% A criterion of your own: a train is there while the level is under half of the circuit's baseline.
class HalfLevel(Criterion):
    name, version, signal = "half-level", "0.1.0", "track_circuit"

    def on_start(self, stream):
        self.meter, self.states = Meter(stream), {}

    def process(self, block):
        for now in self.meter.readings(block):
            state = "clear" if now.level_mv > (now.baseline_mv or 1e9) / 2 else "occupied"
            if state != self.states.get(now.channel):
                self.states[now.channel] = state
                yield Result("occupancy", now.sample, now.channel, {"state": state, "level_mv": now.level_mv})


# %% Its results, and its score beside the built-in receiver's.
print(lab.results(HalfLevel, recording, "occupancy"))
score = lab.back_test(HalfLevel, recording, labels="labels.csv", label="occupied", incumbent="track-circuit")
print(score[["criterion", "hits", "misses", "false_alarms", "delay_s"]])
