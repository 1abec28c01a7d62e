
  {{name}}:
    <<: *service
    build: image
    command: [supervisor, --config, {{folder}}/supervisor/{{name}}.toml]
    depends_on: [broker, prepare]
    volumes:
      - {{folder}}/supervisor:{{folder}}/supervisor:ro
