"""From a message to stored records, and then to the acknowledgement that lets the box forget them.

When something is wrong:

- InfluxDB is down. Result: Boxes keep their routine records until it is back. Events still raise alarms. An event
  that is sent again is acknowledged, and copied from `supervisor.db` later. Counted as: `deferred`.
- a queue is full. Result: The batch is dropped unacknowledged, and sent again. Counted as: `deferred`.
- a box is over its rate. Result: Its batches wait. Other boxes, and its own events, do not. Counted as: `throttled`.
- a message cannot be read. Result: It is logged. If its key can be read, its good records are stored and the rest is
  set aside. Counted as: `malformed`.
- a message has a newer format. Result: It is not acknowledged, so the box keeps it until the supervisor is upgraded.
  Counted as: `newer_format`.
- a value is NaN, or one version of a criterion changes the type of its own field. Result: That value is set aside
  against its criterion; the record's other fields are stored. Counted as: `set_aside`.
- a record is past retention, dated over 366 days ahead, or refused by InfluxDB. Result: It is set aside; the rest of
  the batch is stored. Counted as: `set_aside`.

Alarms are raised from `supervisor.db`, which takes every event before types and quotas are checked. An alarm with an
impossible date gets the time of its arrival.

The limits:

- a message. Limit: 256 KB; 4 MB decompressed; 500,000 values; 100,000 lists and objects.
- a batch. Limit: 50,000 records in 4,096 series; 64 fields a record; 4,096 characters a text.
- routine records from a box. Limit: 200,000 a second. `[limits]`: `records_per_s`.
- events from a box. Limit: 2,000 a second. `[limits]`: `events_per_s`.
- messages from a box on one topic. Limit: 2,000 a second. `[limits]`: `messages_per_s`.
- distinct series from one version of a criterion on a box. Limit: 4,096 a day, and as many for events. `[limits]`:
  `series_per_box`.
- fields that one version of a criterion on a box is the first to use. Limit: 1,000; a shadow may add 128 to one kind.
  `[limits]`: `fields_per_box`.
- waiting messages. Limit: 64 MB a queue, and 4 MB of that for one box. `[limits]`: `queue_mb`.
- a request's body. Limit: 1 MB, else 413; uploads have their own limits, and need a login first. `[limits]`:
  `body_kb`.
- failed logins in ten minutes. Limit: 10 from an address and 50 for a name, else 429. `[limits]`: `failed_logins`.

A release that exceeds its quota of series or fields is halted. A box's shadows have 32 such quotas between them, and
so have users' criteria and the built-in ones, so none of the three can use up another's.

Rates allow a burst of five seconds' worth, and hold for each process. Boxes are served in equal turns by bytes, and
one that sends bad messages gets at most a twentieth of a core for each queue.
"""
