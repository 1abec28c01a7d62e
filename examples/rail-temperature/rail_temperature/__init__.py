"""Rail thermometers on Modbus TCP, with an alarm for a rail that is hot enough to buckle."""

from wayside import Condition, Family, Priority, Signal

FAMILY = Family(
    name="rail_temperature",
    signals=(Signal("rail_temperature", "Rail temperature", unit="°C"),),
    drivers={"modbus-thermometer": "rail_temperature.driver:ModbusThermometer"},
    criteria={"hot-rail": "rail_temperature.criterion:HotRail"},
    alarms={"hot_rail": Condition("Rail may buckle", Priority.HIGH, "Apply your hot-weather procedure.")},
)
