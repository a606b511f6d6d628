# Three plants fit one robust regression, each in a container that sees only its own rows and key.
#
#   docker compose up                            each party writes results/NAME/result.json
#   docker compose up plant-a plant-b plant-c    the same without the operator
#   docker compose down -v                       drop the keys and checkpoints
#
# For your own scenario use `proxring deploy`; see docs/compose.md.
x-locked-down: &locked-down
  image: "${PROXRING_IMAGE:-proxring:local}"
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-party: &party
  <<: *locked-down
  command: [agent, /party, --out, /results]
  init: true
  restart: "on-failure:5"
  networks: [ring]
  # The name of a party that is away is asked of no server outside.
  dns: [127.0.0.1]
  tmpfs: [/tmp]
  environment:
    OMP_NUM_THREADS: "1"
    OPENBLAS_NUM_THREADS: "1"
  depends_on:
    setup:
      condition: service_completed_successfully

services:
  # Makes the keys, fills the volumes and exits. It is root only to hand them to the parties' user.
  setup:
    <<: *locked-down
    build:
      context: .
      args:
        BASE: "${PROXRING_BASE:-python:3.12-slim}"
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    entrypoint: [python, -m, proxring.coordinator.deployment.volumes]
    command: [/scenario, /volumes, /results]
    volumes:
      - ./scenarios/examples/stackloss:/scenario:ro
      - ./results:/results
      - plant-a:/volumes/plant-a
      - plant-b:/volumes/plant-b
      - plant-c:/volumes/plant-c
      - operator:/volumes/operator

  plant-a:
    <<: *party
    volumes: ["plant-a:/party", "./results/plant-a:/results"]

  plant-b:
    <<: *party
    volumes: ["plant-b:/party", "./results/plant-b:/results"]

  plant-c:
    <<: *party
    volumes: ["plant-c:/party", "./results/plant-c:/results"]

  operator:
    <<: *party
    command: [operator, /party, --out, /results]
    volumes: ["operator:/party", "./results/operator:/results"]

networks:
  ring:
    internal: true
    # Leaves the host without an address on it, so there is no gateway either.
    driver_opts:
      com.docker.network.bridge.inhibit_ipv4: "true"

volumes:
  plant-a:
  plant-b:
  plant-c:
  operator:
