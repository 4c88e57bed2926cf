# Adds up the numbers from 1 to 1000, with each node taking a share. All nodes end with the total.
#   berth run --nodes 2 --in examples/reduce:/code busybox sh /code/sum.sh
set -eu
share=$(seq $((NODE_RANK + 1)) "$NNODES" 1000 | awk '{ sum += $1 } END { print sum }')
echo "node $NODE_RANK of $NNODES adds $share" >&2

send() { until echo "$3" | nc "$1" "$2" 2>/dev/null; do sleep 0.1; done; }
receive() { nc -l -p "$1" </dev/null; }

if [ "$NODE_RANK" = 0 ]; then
  total=$share
  for rank in $(seq 1 $((NNODES - 1))); do total=$((total + $(receive $((MASTER_PORT + rank))))); done
  for peer in $(echo "$BERTH_PEERS" | tr , '\n' | tail -n +2); do send "$peer" "$MASTER_PORT" "$total"; done
else
  send "$MASTER_ADDR" $((MASTER_PORT + NODE_RANK)) "$share"
  total=$(receive "$MASTER_PORT")
fi
echo "$total"
