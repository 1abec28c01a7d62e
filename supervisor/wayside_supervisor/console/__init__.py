"""The web console: its files, and the data that its pages draw.

Addresses that can be linked to:

- `/#/alarms`, `/#/alarms/ID`: the list (`?box=`, `?view=`), and one alarm.
- `/#/fleet`, `/#/boxes/BOX`: every box, and one.
- `/#/circuit/BOX/CHANNEL`, `/#/fibre/BOX`, `/#/barrier/BOX`: a sensor, live or `?at=` a time in milliseconds since
  1970.
- `/#/captures`, `/#/releases`, `/#/maintenance`: captures and their labels; releases; maintenance windows.
- `/#/trial`, `/#/passages`, `/#/review`, `/#/criteria/NAME`: a trial, its passages and their verdicts; any
  criterion's results.
- `/#/vehicle/BOX`: a vehicle's route.
"""
