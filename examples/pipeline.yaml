# berth submit --name squares examples/pipeline.yaml && berth wait squares && berth logs 'add up'
- name: count
  container_image: busybox
  command: [sh, -c, 'seq "$LAST" > /out/numbers']
  environment: { LAST: "10" }
  mounts:
    /out: { kind: tmp }
  output_path: /out

- name: add up
  container_image: busybox
  command: [awk, "{ sum += $1 * $1 } END { print sum }", /in/numbers]
  runtime_constraints: { ram: 64 MiB }
  mounts:
    /in: { kind: output, request: count }
