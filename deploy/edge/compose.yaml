# Runs an outside edge in a container. docs/guides/edge-machine.md says how to install and update it.
name: halocast
services:
  edge:
    image: ${HALOCAST_IMAGE:?Name the image in the file .env}
    command: [edge]
    # This has HALOCAST_JOIN, and any other flag or proxy.
    env_file: /etc/halocast/edge.env
    environment:
      HALOCAST_STATE_FOLDER: /var/lib/halocast
      HALOCAST_REWIND_FOLDER: /var/lib/halocast/rewind
      # Another container reads a pool's files by mounting the subpath `files` of the volume halocast_state.
      HALOCAST_FILES_FOLDER: /var/lib/halocast/files
      # With these, freed blocks and segments go back to the system.
      NODE_OPTIONS: --max-semi-space-size=2
      MALLOC_ARENA_MAX: "1"
      MALLOC_MMAP_THRESHOLD_: "131072"
    # The edge must have the machine's own name and addresses, to find its neighbours and to tell who its players are.
    network_mode: host
    uts: host
    volumes: ["state:/var/lib/halocast"]
    restart: always
    stop_grace_period: 30s
    # An update waits for this. A failing check restarts nothing, so an edge without a WAN keeps trying.
    healthcheck:
      test:
        - CMD
        - node
        - -e
        - 'fetch("http://127.0.0.1:" + (process.env.HALOCAST_HTTP_PORT ?? 8080) + "/readyz").then(({ ok }) => process.exit(ok ? 0 : 1))'
      interval: 15s
      start_period: 60s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: { driver: local }
volumes:
  state:
