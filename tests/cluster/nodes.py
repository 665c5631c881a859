"""A Ray cluster on loopback, in a process of its own. It obeys one JSON command a line."""

import json
import sys

from ray.cluster_utils import Cluster

QUICK_HEALTH_CHECKS = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 300,
    "health_check_timeout_ms": 5000,
    "health_check_failure_threshold": 3,
}


def main():
    cluster, nodes = Cluster(), {}
    cluster.add_node(num_cpus=0, include_dashboard=False, _system_config=QUICK_HEALTH_CHECKS)
    print("answer", cluster.address, flush=True)
    for command in map(json.loads, sys.stdin):
        if isinstance(command, dict):
            node = cluster.add_node(**command)
            nodes[node.node_id] = node
            print("answer", node.node_id, flush=True)
        else:
            cluster.remove_node(nodes.pop(command), allow_graceful=False)
            print("answer removed", flush=True)
    cluster.shutdown()


if __name__ == "__main__":
    main()
