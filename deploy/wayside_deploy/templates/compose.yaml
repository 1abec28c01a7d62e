# Written by 'wayside cloud init'. Make changes in compose.override.yaml.
name: wayside

x-service: &service
  user: "{{uid}}:{{gid}}"
  network_mode: host
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits: {nofile: 65536}
  logging: {driver: local}

services:
  broker:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    entrypoint: [sh, {{folder}}/broker/run-broker.sh]
    volumes:
      - {{folder}}/broker:{{folder}}/broker:ro
      - {{folder}}/revoked:{{folder}}/revoked:ro

  influxdb:
    <<: *service
    image: influxdb:1.11.8
    entrypoint: [influxd, run, -config, {{folder}}/influxdb/influxdb.conf]
    volumes:
      - {{folder}}/influxdb:{{folder}}/influxdb

  prepare:
    <<: *service
    build: image
    restart: on-failure
    command: [cloud, prepare, {{folder}}]
    depends_on: [influxdb]
    volumes:
      - {{folder}}/supervisor:{{folder}}/supervisor:ro
      - {{folder}}/grafana:{{folder}}/grafana:ro

  supervisor:
    <<: *service
    build: image
    command: [supervisor, --config, {{folder}}/supervisor/supervisor.toml]
    depends_on: [broker, prepare]
    volumes:
      - {{folder}}/supervisor:{{folder}}/supervisor
      - {{folder}}/revoked:{{folder}}/revoked

  grafana:
    <<: *service
    image: grafana/grafana:13.0.3
    env_file: [grafana/grafana.env]
    depends_on: [prepare]
    volumes:
      - {{folder}}/grafana:{{folder}}/grafana
{{ingesters}}{{gate}}
