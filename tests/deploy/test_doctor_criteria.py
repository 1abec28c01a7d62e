from wayside.protocol.wire import CriterionStatus, Status
from wayside_agent.config import AgentConfig
from wayside_deploy.doctor._criteria import check_criteria


def warnings(use, released=None, shadow=False):
    source = {"name": "circuits", "driver": "sound-card", "signal": "track_circuit", "criterion": [{"use": use}]}
    running = CriterionStatus(name=released or use, version="1.0.0", source="circuits", state="running", shadow=shadow)
    config = AgentConfig.model_validate({"box": "km-12", "source": [source]})
    return [(one.verdict, one.fix) for one in check_criteria(config, Status.model_construct(criteria=[running]))]


def test_a_box_that_raises_alarms_from_third_harmonic_is_warned_of():
    assert warnings("third-harmonic") == [
        ("warn", 'In the config, change use = "third-harmonic" to use = "shunt-loss".')
    ]
    assert "came as a release" in warnings("shunt-loss", "third-harmonic")[0][1]
    assert warnings("shunt-loss") == warnings("shunt-loss", "third-harmonic", shadow=True) == []
