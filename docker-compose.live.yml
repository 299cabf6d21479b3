# A demo: `docker compose -f docker-compose.live.yml up --build` solves examples/coast16.m with one container per bus,
# and prints the address of a live page that plays its day. For another case, see `peeropf deploy --help`.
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
    interval: "8s"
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
    image: "peeropf-launcher:live"
    build:
      context: "."
      target: live
      args:
        BASE_IMAGE: "${PEEROPF_BASE_IMAGE:-python:3.11-slim-bookworm}"
    pull_policy: build
    entrypoint:
    - python
    - "-m"
    - launcher.watch.demo
    - /coast16.m
    - /sunny.csv
    read_only: true
    cap_drop:
    - ALL
    security_opt:
    - "no-new-privileges:true"
    tmpfs:
    - /tmp
    volumes:
    - "./examples/coast16.m:/coast16.m:ro,z"
    - "./examples/sunny.csv:/sunny.csv:ro,z"
    - "bus-1:/buses/bus-1"
    - "bus-2:/buses/bus-2"
    - "bus-3:/buses/bus-3"
    - "bus-4:/buses/bus-4"
    - "bus-5:/buses/bus-5"
    - "bus-6:/buses/bus-6"
    - "bus-7:/buses/bus-7"
    - "bus-8:/buses/bus-8"
    - "bus-9:/buses/bus-9"
    - "bus-10:/buses/bus-10"
    - "bus-11:/buses/bus-11"
    - "bus-12:/buses/bus-12"
    - "bus-13:/buses/bus-13"
    - "bus-14:/buses/bus-14"
    - "bus-15:/buses/bus-15"
    - "bus-16:/buses/bus-16"
    healthcheck:
      test:
      - CMD
      - test
      - "-e"
      - /tmp/ready
      interval: "1s"
      start_period: "120s"
    networks:
    - page
    ports:
    - "127.0.0.1:8000:8000"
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
      peeropf.name: Glacier
  bus-2:
    <<: *bus
    volumes:
    - "bus-2:/bus"
    labels:
      peeropf.name: Falls
  bus-3:
    <<: *bus
    volumes:
    - "bus-3:/bus"
    labels:
      peeropf.name: Pass
  bus-4:
    <<: *bus
    volumes:
    - "bus-4:/bus"
    labels:
      peeropf.name: Quarry
  bus-5:
    <<: *bus
    volumes:
    - "bus-5:/bus"
    labels:
      peeropf.name: Vineyard
  bus-6:
    <<: *bus
    volumes:
    - "bus-6:/bus"
    labels:
      peeropf.name: Junction
  bus-7:
    <<: *bus
    volumes:
    - "bus-7:/bus"
    labels:
      peeropf.name: Capital
  bus-8:
    <<: *bus
    volumes:
    - "bus-8:/bus"
    labels:
      peeropf.name: Airport
  bus-9:
    <<: *bus
    volumes:
    - "bus-9:/bus"
    labels:
      peeropf.name: Docks
  bus-10:
    <<: *bus
    volumes:
    - "bus-10:/bus"
    labels:
      peeropf.name: Cape
  bus-11:
    <<: *bus
    volumes:
    - "bus-11:/bus"
    labels:
      peeropf.name: Dunes
  bus-12:
    <<: *bus
    volumes:
    - "bus-12:/bus"
    labels:
      peeropf.name: "Solar farm"
  bus-13:
    <<: *bus
    volumes:
    - "bus-13:/bus"
    labels:
      peeropf.name: University
  bus-14:
    <<: *bus
    volumes:
    - "bus-14:/bus"
    labels:
      peeropf.name: Steelworks
  bus-15:
    <<: *bus
    volumes:
    - "bus-15:/bus"
    labels:
      peeropf.name: Marsh
  bus-16:
    <<: *bus
    volumes:
    - "bus-16:/bus"
    labels:
      peeropf.name: Lighthouse
networks:
  grid:
    internal: true
  page: {}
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
  bus-7:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-8:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-9:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-10:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-11:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-12:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-13:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-14:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-15:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
  bus-16:
    driver_opts:
      type: tmpfs
      device: tmpfs
      "o": "uid=10001,mode=0700"
