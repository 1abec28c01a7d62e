#!/bin/sh
# Runs Mosquitto, and has it read the list of revoked certificates again whenever the supervisor changes that.
set -u
PATH=$PATH:/usr/sbin
list={{folder}}/revoked/revoked.crl
seen=$(cksum <"$list")
(
    # After the exec below, $$ is Mosquitto.
    while sleep 1 && kill -0 $$ 2>/dev/null; do
        now=$(cksum <"$list") || continue
        [ "$now" = "$seen" ] || kill -HUP $$
        seen=$now
    done
) &
exec mosquitto -c {{folder}}/broker/mosquitto.conf
