"""Criteria for a vehicle's gyro and eddy-current sensors.

Their records:

- `turnout`, past each facing switch: `id`, `diverted`, `snr_db`, `expected_snr_db`, `peak`, `false_alarm_chance`,
  `shift_m`; with a map, `set_to`.
- `turnout_missed`, in its place, after a gap or with a stuck gyro: `id`, `cause`.
- `gyro_calibration`, every 10 s: `bias_dps`, `scale`, their errors, `noise_dps_rthz`.
- `speed`, five times a second: `speed_kmh` and `distance_m`, both signed; `mode`; `clamp_spacing_m`.
- `switch`, past each switch: `approach`, `set_to` (as seen from the toe), `error`, `distance_m`; with a map,
  `switch`.
- `location`, each second, and at each switch: `track`, `offset_m`, `confidence`, `error_m`, `chainage_m`,
  `direction`, `latitude`, `longitude`.
- `gyro`, `odometer`, `switch_reader`, on change: `state`, which is `unknown` with a `cause` when nothing can be
  judged.
- `fix`, on change: `state`, one of `known`, `ambiguous` or `unknown`.

`snr_db` is the `peak` over the noise, so it is low for a train that stays; `expected_snr_db` is what a diverted one
would give. `mode` is `open_loop`, `closed_loop`, `single_sensor`, `coasting` (on the last speed, for a moment),
`creeping` (too slow to measure) or `standstill`.
"""
