"""From a message to stored records, and then to the acknowledgement that lets the box forget them.

When something is wrong:

- InfluxDB is down. Boxes keep their routine records until it is back. Events still raise alarms. An event that is
  sent again is acknowledged, and copied from `supervisor.db` later. It counts as `deferred`.
- A queue is full. The batch is dropped unacknowledged, and sent again. It counts as `deferred`.
- A box is over its rate. Its batches wait. Other boxes, and its own events, do not. It counts as `throttled`.
- A message cannot be read. It is logged. If its key can be read, its good records are stored and the rest is set
  aside. It counts as `malformed`.
- A message has a newer format. It is not acknowledged, so the box keeps it until the supervisor is upgraded. It
  counts as `newer_format`.
- A value is NaN, or one version of a criterion changes the type of its own field. That value is set aside against its
  criterion; the record's other fields are stored. It counts as `set_aside`.
- A record is past retention, dated over 366 days ahead, or refused by InfluxDB. It is set aside; the rest of the
  batch is stored. It counts as `set_aside`.

Alarms are raised from `supervisor.db`, which takes every event before types and quotas are checked. An alarm with an
impossible date gets the time of its arrival.

The limits:

- A message: 256 KB; 4 MB decompressed; 500,000 values; 100,000 lists and objects.
- A batch: 50,000 records in 4,096 series; 64 fields a record; 4,096 characters a text.
- Routine records from a box: 200,000 a second (`limits.records_per_s`).
- Events from a box: 2,000 a second (`limits.events_per_s`).
- Messages from a box on one topic: 2,000 a second (`limits.messages_per_s`).
- Distinct series from one version of a criterion on a box: 4,096 a day, and as many for events
  (`limits.series_per_box`).
- Fields that one version of a criterion on a box is the first to use: 1,000; a shadow may add 128 to one kind
  (`limits.fields_per_box`).
- Waiting messages: 64 MB a queue, and 4 MB of that for one box (`limits.queue_mb`).
- A request's body: 1 MB, else 413; uploads have their own limits, and need a login first (`limits.body_kb`).
- Failed logins in ten minutes: 10 from an address and 50 for a name, else 429 (`limits.failed_logins`).

A release that exceeds its quota of series or fields is halted. A box's shadows have 32 such quotas between them, and
so have users' criteria and the built-in ones, so none of the three can use up another's.

Rates allow a burst of five seconds' worth, and hold for each process. Boxes are served in equal turns by bytes, and
one that sends bad messages gets at most a twentieth of a core for each queue.
"""
