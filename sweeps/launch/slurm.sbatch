#!/usr/bin/env bash
# One sweep on a Ray cluster made of a SLURM job's nodes. Activate vrdist's environment, then:
#
#   sbatch --nodes=4 slurm.sbatch +experiment=section_f
#
# If the job runs out of time, submit it again: it goes on from where it was.
#
#SBATCH --job-name=vrdist
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --ntasks-per-node=1
#SBATCH --time=12:00:00
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=

head=$SLURMD_NODENAME  # this script runs on the job's first node
port=$((20000 + SLURM_JOB_ID % 10000))
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

# One CPU of the head is left to the driver and MLflow.
ray start --head --port="$port" --num-cpus=$((SLURM_CPUS_ON_NODE - 1)) --block &
for _ in $(seq 120); do
  (exec 3<>"/dev/tcp/$head/$port") 2>/dev/null && break
  sleep 1
done

others=$((SLURM_JOB_NUM_NODES - 1))
if [ "$others" -gt 0 ]; then
  srun --nodes="$others" --ntasks="$others" --exclude="$head" --whole --no-kill \
    ray start --address="$head:$port" --block &
fi

# Packs are sized for the nodes that are up when the sweep begins. Later ones still get work.
python - "$head:$port" "$SLURM_JOB_NUM_NODES" <<'WAIT'
import sys, time, ray
ray.init(address=sys.argv[1])
deadline = time.time() + 120
while len(ray.nodes()) < int(sys.argv[2]) and time.time() < deadline:
    time.sleep(1)
WAIT

vrdist sweep "$@" ray.address="$head:$port"
