#!/usr/bin/env bash
# Usage: wait-until-listening.sh PID, in the folder of db.env.
# Returns once the server with that pid takes requests, and fails if it ends first.
set -euo pipefail

pid=${1:?the server is not running}
shardwell=$(dirname "$0")/../dist/shardwell.js

while kill -0 "$pid" 2>/dev/null; do
  sleep 0.3
  if [[ $("$shardwell" status 2>/dev/null) == *"pid=$pid, port="[1-9]* ]]; then
    exit 0
  fi
done
echo "the server ended before it took requests" >&2
exit 1
