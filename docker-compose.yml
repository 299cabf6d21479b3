# A demo: `docker compose up --build` solves examples/valley6.m with one container per bus,
# prints the verified result and exits. For another case, see `peeropf deploy --help`.
#
# If the base image cannot be pulled, run .ci/base-image first, or name one that you have in
# PEEROPF_BASE_IMAGE.
#
# Written by `python -m examples.demo_project`; edit that, not this.
x-bus: &bus
  image: "peeropf-bus:demo"
  pull_policy: never
  read_only: true
  cap_drop:
  - ALL
  security_opt:
  - "no-new-privileges:true"
  restart: on-failure
  healthcheck:
    test:
    - CMD-SHELL
    - "find /bus/status.json -mmin -1 | grep -q . && ! grep -q 'cannot write' /bus/status.json"
    interval: "5s"
    timeout: "30s"
    start_period: "120s"
  networks:
  - grid
  dns:
  - "127.0.0.1"
  logging:
    driver: json-file
    options:
      max-size: "1m"
      max-file: "2"
  entrypoint:
  - python
  - "-m"
  - bus_node.testbed
  - /bus
  - "--quiet"
  depends_on:
    launcher:
      condition: service_healthy
services:
  launcher:
    image: "peeropf-launcher:demo"
    build:
      context: "."
      target: demo
      args:
        BASE_IMAGE: "${PEEROPF_BASE_IMAGE:-python:3.11-slim-bookworm}"
    pull_policy: build
    entrypoint:
    - python
    - "-m"
    - launcher.deploy.demo
    - /valley6.m
    read_only: true
    cap_drop:
    - ALL
    security_opt:
    - "no-new-privileges:true"
    network_mode: none
    tmpfs:
    - /tmp
    volumes:
    - "./examples/valley6.m:/valley6.m:ro,z"
    - "bus-1:/buses/bus-1"
    - "bus-2:/buses/bus-2"
    - "bus-3:/buses/bus-3"
    - "bus-4:/buses/bus-4"
    - "bus-5:/buses/bus-5"
    - "bus-6:/buses/bus-6"
    healthcheck:
      test:
      - CMD
      - test
      - "-e"
      - /tmp/ready
      interval: "1s"
      start_period: "120s"
  bus-1:
    <<: *bus
    build:
      context: "."
      target: bus
      args:
        BASE_IMAGE: "${PEEROPF_BASE_IMAGE:-python:3.11-slim-bookworm}"
        SOLVER: daqp
    pull_policy: build
    volumes:
    - "bus-1:/bus"
    labels:
      peeropf.name: Dam
  bus-2:
    <<: *bus
    volumes:
    - "bus-2:/bus"
    labels:
      peeropf.name: Ridge
  bus-3:
    <<: *bus
    volumes:
    - "bus-3:/bus"
    labels:
      peeropf.name: Town
  bus-4:
    <<: *bus
    volumes:
    - "bus-4:/bus"
    labels:
      peeropf.name: Harbour
  bus-5:
    <<: *bus
    volumes:
    - "bus-5:/bus"
    labels:
      peeropf.name: Mill
  bus-6:
    <<: *bus
    volumes:
    - "bus-6:/bus"
    labels:
      peeropf.name: Orchards
networks:
  grid:
    internal: true
volumes:
  bus-1:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-2:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-3:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-4:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-5:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-6:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
