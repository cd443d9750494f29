#!/usr/bin/env bash
# `npm run soak:lossy`: runs lossy.ts between two network namespaces that it makes and removes.
# It needs root, and Debian's iproute2, vde-switch and vde-wirefilter. wirefilter stands in for netem.
set -euo pipefail
client=lastword-client-$$
server=lastword-server-$$
folder=$(mktemp -d)
pids=()

clean_up() {
  kill "${pids[@]}" 2>/dev/null || true
  ip netns delete "$client" || true
  ip netns delete "$server" || true
  rm -rf "$folder"
}
trap clean_up EXIT

ip netns add "$client"
ip netns add "$server"
for tap in near far; do ip -n "$client" tuntap add "$tap" mode tap; done

# Both programs stop at the end of their input, so they read a pipe that this script holds open.
mkfifo "$folder/hold"
exec 3<>"$folder/hold"
ip netns exec "$client" vde_switch --hub --tap near --sock "$folder/switch" <&3 >/dev/null &
pids+=($!)
sleep 1
# 20 ms ± 5 ms and 2% loss, in each direction.
ip netns exec "$client" wirefilter -v "$folder/switch:tap://far" -d 20+5 -l 2 <&3 >/dev/null &
pids+=($!)
sleep 1

ip -n "$client" link set far netns "$server"
ip -n "$client" address add 10.213.0.1/30 dev near
ip -n "$server" address add 10.213.0.2/30 dev far
ip -n "$client" link set near up
ip -n "$server" link set far up

timeout 540 ip netns exec "$client" node --import tsx "$(dirname "$0")/lossy.ts" "$server" 10.213.0.2
