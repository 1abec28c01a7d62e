
  gate:
    <<: *service
    image: haproxy:3.0.11
    # Docker gives a capability only to root, and a port below 1024 needs this one.
    user: "0:0"
    cap_add: [NET_BIND_SERVICE]
    entrypoint: [haproxy, -db, -f, {{folder}}/gate/haproxy.cfg]
    volumes:
      - {{folder}}/gate:{{folder}}/gate:ro
