#!/usr/bin/env bash
# Start one node of a Ray cluster by hand. It runs until you end it, with Ctrl-C for example.
#
#   on the head:         node.sh head [RAY START OPTIONS]
#   on each other node:  node.sh HEAD_ADDRESS:6379 [RAY START OPTIONS]
#   then, on the head:   vrdist sweep +experiment=covtype ray.address=auto
#
# Every node and the driver need the same token, in $RAY_AUTH_TOKEN or in ~/.ray/auth_token.
# `ray get-auth-token --generate` makes that file. Ray does not encrypt its traffic.
set -euo pipefail

role=${1:?"usage: node.sh head|HEAD_ADDRESS:PORT [RAY START OPTIONS]"}
shift
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=

if [ "$role" = head ]; then
  exec ray start --head --port="${PORT:-6379}" --block "$@"
fi
exec ray start --address="$role" --block "$@"
